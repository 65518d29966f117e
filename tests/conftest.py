import shutil
import socket
import subprocess

import pytest
from hypothesis import settings

from orchestrator.deploy.broker import find_mosquitto, free_port, start_broker
from orchestrator.deploy.processes import Processes
from tests.support import COMMAND, ROOT, missing, until

pytest.register_assert_rewrite("tests.serve.support")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


class Mosquitto:
    """The deployed configuration, moved to a free loopback port."""

    def __init__(self, program, folder, spawn):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.config = folder / "mosquitto.conf"
        deployed = (ROOT / "broker_config" / "mosquitto.conf").read_text()
        assert "listener 1883\n" in deployed
        self.config.write_text(deployed.replace("listener 1883", f"listener {self.port} 127.0.0.1"))
        self._launch = lambda: spawn([program, "-c", self.config])

    async def start(self):
        self.process = self._launch()
        await until(self._listens)

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


@pytest.fixture
def spawn():
    """Starts processes, and kills what is left of them afterwards."""
    started = []

    def start(command, **options):
        started.append(subprocess.Popen(list(map(str, command)), **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def mosquitto(tmp_path, spawn):
    if program := find_mosquitto():
        return Mosquitto(program, tmp_path, spawn)
    missing("mosquitto")


@pytest.fixture
async def embedded(tmp_path, monkeypatch):
    with Processes() as processes:
        connection = await start_broker(processes, tmp_path)
        for name, value in connection.environment().items():
            monkeypatch.setenv(name, value)
        yield str(connection)


@pytest.fixture
async def running_mosquitto(mosquitto):
    await mosquitto.start()
    return mosquitto.url


@pytest.fixture(params=["embedded", pytest.param("running_mosquitto", marks=pytest.mark.slow)])
def broker(request):
    """The URL of each kind of broker in turn."""
    return request.getfixturevalue(request.param)


@pytest.fixture
def start_agent(tmp_path, spawn):
    """Starts `ttlnet agent` as a user would, in the network "lab". Its `log` is a file."""
    logs = []

    def start(cache, url, *options):
        logs.append(tmp_path / f"agent-{len(logs)}.log")
        with logs[-1].open("w") as output:
            command = [*COMMAND, "agent", cache, "--broker", url, "--network", "lab", *options]
            process = spawn(command, stdout=output, stderr=output)
        process.log = logs[-1]
        return process

    return start


@pytest.fixture(scope="module")
def browser():
    from selenium import webdriver

    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        missing("chromium, with chromedriver,")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for argument in (
        "--headless",
        "--no-sandbox",
        "--disable-dev-shm-usage",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ):
        options.add_argument(argument)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome

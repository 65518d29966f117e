"""The recipes of docs/how-to/serve.md, as the page has them, before Django, nginx and FastAPI."""

import asyncio
import http.client
import json
import os
import re
import shutil
import signal
import socket
import ssl
import subprocess
import sys
import sysconfig
from collections import defaultdict
from contextlib import closing, suppress
from http.cookies import SimpleCookie
from pathlib import Path
from urllib.parse import urlencode

import psutil
import pytest
import trustme

from orchestrator.deploy.broker import free_port
from tests.docs.pages import File, sections
from tests.serve.support import Answer, eventually
from tests.support import PATIENCE, ROOT, until

PAGE = (ROOT / "docs/how-to/serve.md").read_text("utf-8")
APPS = Path(__file__).parent / "apps"
BROWSER = {
    "Accept": "text/html,application/xhtml+xml,*/*;q=0.8",
    "Accept-Language": "en-GB,en;q=0.9",
    "User-Agent": "Mozilla/5.0 (X11; Linux x86_64)",
}


class Reader:
    """Follows one recipe. `port` gives the free port that stands for each of the page's."""

    def __init__(self, folder):
        self.folder, self.port, self.servers, self.tls = folder, defaultdict(free_port), [], None

    async def follow(self, file):
        """The section that has this file, but for its purges, which are kept for later."""
        (steps,) = (each for each in sections(PAGE) if getattr(each[0], "name", "") == file)
        for step in steps:
            text = step.text
            if text.startswith("ttlnet serve") and "--port" not in text:
                text += " --port 8080"
            text = re.sub(r"\b8\d{3}\b", lambda found: str(self.port[int(found[0])]), text)
            if isinstance(step, File):
                (self.folder / step.name).write_text(text, "utf-8")
            elif text.startswith("ttlnet purge"):
                self.purge = text
            elif text.startswith(("ttlnet serve", "uvicorn")):
                await self.serve(text.removesuffix("&"), int(re.search(r"--port (\d+)", text)[1]))
            else:
                await self.run(text)
        await until(lambda: "Ctrl-C" in self.said())

    async def run(self, command):
        process = self._start(command)
        await until(lambda: process.poll() is not None)
        assert process.returncode == 0, self.said()

    async def serve(self, command, port):
        def listens():
            assert process.poll() is None, self.said()
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        self.servers.append(process := self._start(f"exec {command}"))
        await until(listens)

    def said(self):
        return (self.folder / "output").read_text()

    async def ask(self, target, method="GET", body=None, **headers):
        def exchange():
            link = http.client.HTTPConnection("127.0.0.1", self.port[8080], PATIENCE)
            if self.tls:
                where = "127.0.0.1", self.port[8443]
                link = http.client.HTTPSConnection(*where, timeout=PATIENCE, context=self.tls)
            with closing(link):
                link.request(method, target, body, BROWSER | headers)
                response = link.getresponse()
                return Answer(response.status, response.headers, response.read())

        return await asyncio.to_thread(exchange)

    def _start(self, command):
        path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
        with (self.folder / "output").open("a") as output:
            return subprocess.Popen(
                ["bash", "-ec", command],
                cwd=self.folder,
                env=os.environ | {"PATH": path},
                stdout=output,
                stderr=output,
            )


def end(server):
    if server.poll() is None:
        for process in [parent := psutil.Process(server.pid), *parent.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
    server.wait()


@pytest.fixture
def reader(tmp_path):
    yield (reader := Reader(tmp_path))
    for server in reader.servers:
        end(server)


def cookie_of(answer, name):
    return SimpleCookie("; ".join(answer.headers.get_all("Set-Cookie")))[name].value


async def test_visitors_share_djangos_pages_and_a_user_has_her_own(reader):
    port, ask = reader.port[8000], reader.ask
    await reader.serve(f"{sys.executable} {APPS / 'django_site.py'} {port}", port)
    await reader.follow("django.yaml")
    shown = re.search(r"\$ ttlnet check django.*\n([^`]*)", PAGE)
    assert shown[1] in reader.said()

    await ask("/news/", Cookie="_ga=1")
    visitor = await ask("/news/?utm_source=mail", Cookie="_ga=2; _ga_X=3")
    assert (visitor.body, visitor.hit) == (b"Hello, AnonymousUser", True)
    assert not (await ask("/news/", Cookie="unlisted=1")).hit

    token = cookie_of(await ask("/admin/login/"), "csrftoken")
    form = {"username": "ann", "password": "ann's password", "csrfmiddlewaretoken": token}
    headers = {"Cookie": f"csrftoken={token}", "Content-Type": "application/x-www-form-urlencoded"}
    entered = await ask("/admin/login/", "POST", urlencode(form), **headers)
    ann = f"_ga=1; sessionid={cookie_of(entered, 'sessionid')}"
    assert (await ask("/news/", Cookie=ann)).body == b"Hello, ann"
    assert (await ask("/admin/", Cookie=ann)).status == 200
    assert (await ask("/admin/")).status == 302
    assert (await ask("/news/")).body == b"Hello, AnonymousUser"
    style = [await ask("/static/admin/css/base.css", Cookie=each) for each in ("_ga=2", ann)]
    assert [(each.status, each.hit) for each in style] == [(200, False), (200, True)]

    file = reader.folder / "django.yaml"
    file.write_text(file.read_text() + "  - {path: /news/*, bypass: true}\n")
    reader.servers[-1].send_signal(signal.SIGHUP)

    async def is_bypassed():
        return "fwd=bypass" in (await ask("/news/")).headers["Cache-Status"]

    await eventually(is_bypassed)
    assert "reloaded the settings" in reader.said()
    assert (await ask("/static/admin/css/base.css")).hit


async def test_a_static_site_is_served_until_it_is_purged_and_while_nginx_is_down(reader):
    folder, port, ask = reader.folder, reader.port[8000], reader.ask
    authority, reader.tls = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(reader.tls)
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(folder / "fullchain.pem")
    certificate.private_key_pem.write_to_path(folder / "privkey.pem")
    config = re.sub(r" *ssl_.*\n", "", (APPS / "nginx.conf").read_text())
    (folder / "nginx.conf").write_text(config.replace("PORT ssl", str(port)))
    (folder / "www/assets").mkdir(parents=True)
    (folder / "www/index.html").write_text("first")
    (folder / "www/assets/a.css").write_text("p {}")
    nginx = shutil.which("nginx") or "/usr/sbin/nginx"
    await reader.serve(f"{nginx} -p . -c nginx.conf -e stderr", port)
    await reader.follow("static.yaml")

    for target, lifetime in ("/", 300), ("/assets/a.css", 86_400):
        await ask(target)
        again = await ask(f"{target}?v=2", Cookie="a=1", **{"Cache-Control": "no-cache"})
        left = int(re.search(r"hit; ttl=(\d+)", again.headers["Cache-Status"])[1])
        assert lifetime - PATIENCE <= left <= lifetime

    (folder / "www/index.html").write_text("the second")
    assert (await ask("/")).body == b"first"
    await reader.run(reader.purge)
    assert (await ask("/")).body == b"the second"
    assert "fwd-status=304" in (await ask("/assets/a.css")).headers["Cache-Status"]

    await reader.run(reader.purge)
    end(reader.servers[0])
    assert (await ask("/")).body == b"the second"


async def test_an_api_purges_what_it_changes_and_outlives_a_backend(reader):
    async def get(target):
        answer = await reader.ask(target, Cookie="a=1")
        return json.loads(answer.body), answer.hit

    async def set_price(product, price):
        assert (await reader.ask(f"/prices/{product}?price={price}", "PUT")).status == 200

    await reader.follow("api.yaml")
    await set_price(1, 10)
    await set_price(2, 20)
    targets = "/products", "/products/1", "/products/2"
    for hit in False, True:
        assert [(await get(target))[1] for target in targets] == [hit] * 3
    await set_price(1, 11)
    assert [await get(target) for target in targets] == [
        ({"1": 11, "2": 20}, False),
        ({"1": 11}, False),
        ({"2": 20}, True),
    ]
    assert not (await reader.ask("/products", Authorization="Bearer x")).hit

    end(reader.servers[0])
    for _ in range(4):
        described, hit = await get("/openapi.json")
        assert ("/products" in described["paths"], hit) == (True, False)

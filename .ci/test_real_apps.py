"""Django, FastAPI and nginx behind two tiers of `ttlnet serve`, with Chromium before them."""

import asyncio
import gzip
import os
import shutil
import socket
import subprocess
import sys
from contextlib import asynccontextmanager
from pathlib import Path
from urllib.parse import urljoin

import pytest
import trustme
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

from orchestrator.deploy.broker import free_port
from tests.serve.support import eventually, get, serving
from tests.support import PATIENCE, until

APPS = Path(__file__).parent / "apps"
TWO_TIERS = {"caches": {"edge": "64MB", "core": "64MB"}, "demands": [{"path": ["edge", "core"]}]}
STYLE = b"p { color: teal }\n" * 500


@pytest.fixture
def browser(tmp_path):
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in (
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--disable-dev-shm-usage",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        f"--user-data-dir={tmp_path / 'profile'}",
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
    ):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as chrome:
        chrome.set_script_timeout(PATIENCE)
        yield chrome


@asynccontextmanager
async def behind_two_tiers(folder, command, port, scheme="http", *options):
    """Gives the edge's URL. In the end the caches must come to rest, and stop well."""

    def listens():
        assert origin.poll() is None, (folder / "origin.log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    async def at_rest():
        statuses = [await network.telemetry(cache) for cache in TWO_TIERS["caches"]]
        return not any(s[gauge] for s in statuses for gauge in ("fetches", "tasks", "buffered"))

    with (folder / "origin.log").open("w") as log:
        origin = subprocess.Popen(list(map(str, command)), cwd=folder, stdout=log, stderr=log)
    try:
        url = f"{scheme}://127.0.0.1:{port}"
        async with serving(folder, TWO_TIERS, "--origin", url, *options) as network:
            await until(listens)
            yield network.edge.rstrip("/")
            await eventually(at_rest, "a fetch outlived its users")
            await network.stop()
    finally:
        origin.kill()
        origin.wait()


def python_app(folder, name):
    port = free_port()
    return behind_two_tiers(folder, [sys.executable, APPS / name, port], port)


def nginx(folder, files):
    port, authority = free_port(), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    certificate = authority.issue_cert("127.0.0.1")
    certificate.private_key_and_cert_chain_pem.write_to_path(folder / "site.pem")
    (folder / "nginx.conf").write_text((APPS / "nginx.conf").read_text().replace("PORT", str(port)))
    for name, content in files.items():
        (path := folder / "www" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        # Old enough for a guessed lifetime, since nginx gives none.
        os.utime(path, (1.5e9, 1.5e9))
    program = shutil.which("nginx") or "/usr/sbin/nginx"
    command = [program, "-p", folder, "-c", "nginx.conf", "-e", "stderr"]
    return behind_two_tiers(folder, command, port, "https", "--origin-ca-file", folder / "ca.pem")


def submit(browser, then, **fields):
    for name, text in fields.items():
        (box := browser.find_element(By.NAME, name)).send_keys(text)
    box.submit()
    WebDriverWait(browser, PATIENCE).until(
        lambda _: then in browser.title or "403" in browser.title
    )
    assert then in browser.title, browser.page_source


async def test_chromium_logs_in_to_djangos_admin_and_changes_something(browser, tmp_path):
    async with python_app(tmp_path, "django_site.py") as edge:
        browser.get(f"{edge}/admin")
        submit(browser, "Site administration", username="ann", password="ann's password")
        assert browser.current_url == f"{edge}/admin/"
        assert browser.find_element(By.ID, "header").value_of_css_property("display") == "flex"

        browser.get(f"{edge}/admin/auth/group/")
        assert "0 groups" in browser.page_source
        browser.get(f"{edge}/admin/auth/group/add/")
        submit(browser, "Select group", name="Editors")
        assert "Editors" in browser.find_element(By.ID, "result_list").text

        for target in "/admin/", "/admin/auth/group/":
            stranger = await get(edge, target)
            assert stranger.status == 302
            assert stranger.headers["Location"].startswith("/admin/login/")


CHAT = """
const next = (source, kind = "message") => new Promise((resolve, reject) => {
    source.addEventListener(kind, event => resolve(event.data), {once: true})
    source.onerror = () => reject(new Error(`${source.url} failed`))
})
const events = window.events = new EventSource("/events"), heard = [await next(events)]
const socket = window.socket = new WebSocket(`ws://${location.host}/say`)
await next(socket, "open")
for (const text of arguments[0]) {
    const both = Promise.all([next(socket), next(events)])
    socket.send(text)
    heard.push(...await both)
}
return heard
"""


async def test_chromium_talks_to_fastapi_by_websocket_and_event_stream(browser, tmp_path):
    async def listeners(count):
        return int((await get(edge, "/listeners")).body) == count

    async with python_app(tmp_path, "fastapi_site.py") as edge:
        for target in "/room", "/enter":
            assert urljoin(edge, (await get(edge, target)).headers["Location"]) == f"{edge}/room/"
        named = await get(edge, "/enter", Host="site.test:8080")
        assert named.headers["Location"] == "http://site.test:8080/room/"

        browser.get(f"{edge}/enter")
        assert (browser.title, browser.current_url) == ("Room", f"{edge}/room/")
        long = "ab" * 200_000
        heard = browser.execute_script(CHAT, ["hello", long])
        assert heard == ["welcome", "HELLO", "hello", long.upper(), long]
        assert await listeners(1)
        browser.execute_script("events.close(); socket.close()")
        await eventually(lambda: listeners(0), "the stream went on without its user")


SEEK = """
const video = document.querySelector("video")
const next = kind => new Promise((resolve, reject) => {
    video.addEventListener(kind, resolve, {once: true})
    video.onerror = () => reject(new Error(video.error.message))
})
video.src = "film.webm"
await next("loadeddata")
const canvas = document.createElement("canvas").getContext("2d"), colours = []
for (const time of arguments[0]) {
    video.currentTime = time
    await next("seeked")
    canvas.drawImage(video, 0, 0, 1, 1)
    const pixel = [...canvas.getImageData(0, 0, 1, 1).data.slice(0, 3)]
    colours.push(["red", "green", "blue"][pixel.indexOf(Math.max(...pixel))])
}
video.removeAttribute("src")
video.load()
return colours
"""


def film(folder):
    """Ten seconds each of red, green and blue, with noise to make it some megabytes long."""
    parts = "".join(f"color={c}:s=320x240:r=5:d=10[{c}];" for c in ("red", "green", "blue"))
    source = f"{parts}[red][green][blue]concat=3,noise=alls=60:allf=t"
    encoding = "-c:v libvpx -deadline realtime -cpu-used 8 -b:v 3M -g 5"
    command = ["ffmpeg", "-v", "error", "-filter_complex", source, *encoding.split(), "film.webm"]
    subprocess.run(command, cwd=folder, check=True)
    return (folder / "film.webm").read_bytes()


async def test_chromium_seeks_in_a_video_on_nginx_over_https(browser, tmp_path):
    video = film(tmp_path)
    assert len(video) > 3_000_000

    def fetches():
        return (tmp_path / "access.log").read_text().count("/film.webm")

    async def is_stored():
        """It is in slices, and Chromium reads another few of them each time."""
        before = fetches()
        assert (await get(edge, "/film.webm")).body == video
        return fetches() == before

    async with nginx(tmp_path, {"index.html": b"<video></video>", "film.webm": video}) as edge:

        def watch():
            browser.execute_cdp_cmd("Network.clearBrowserCache", {})
            browser.get(edge)
            assert browser.execute_script(SEEK, [25, 5, 15]) == ["blue", "red", "green"]

        watch()
        await eventually(is_stored)
        before = fetches()
        watch()
        tail = await get(edge, "/film.webm", Range="bytes=-1000")
        assert (tail.status, tail.body, fetches()) == (206, video[-1000:], before)

        closing = [get(edge, f"/closing/film.webm?{number}") for number in range(10)]
        assert [each.body == video for each in await asyncio.gather(*closing)] == [True] * 10


async def test_nginx_guards_redirects_and_compresses_as_it_does_alone(tmp_path):
    files = {"members/plan.html": b"secret", "docs/index.html": b"docs", "style.css": STYLE}
    async with nginx(tmp_path, files) as edge:
        for _ in range(2):
            assert (
                await get(edge, "/members/plan.html", Cookie="session=member")
            ).body == b"secret"
            assert (await get(edge, "/members/plan.html")).status == 403
            assert (await get(edge, "/members/plan.html", Cookie="session=other")).status == 403

        for host in edge.removeprefix("http://"), "site.test", "site.test:8080":
            moved = (await get(edge, "/docs", Host=host)).headers["Location"]
            assert urljoin(f"http://{host}/docs", moved) == f"http://{host}/docs/"

        zipped = [await get(edge, "/style.css", **{"Accept-Encoding": "gzip"}) for _ in range(2)]
        assert [gzip.decompress(each.body) for each in zipped] == [STYLE] * 2
        assert zipped[1].hit
        assert (await get(edge, "/style.css")).body == STYLE

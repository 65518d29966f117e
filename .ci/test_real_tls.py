"""Chromium, curl and h2load before `ttlnet serve --tls-cert`, and a real application behind it."""

import asyncio
import hashlib
import io
import json
import random
import re
import socket
import subprocess
from contextlib import asynccontextmanager

import uvicorn
from fastapi import FastAPI, Request, Response, WebSocket
from PIL import Image

from tests.conftest import browser  # noqa: F401
from tests.http.wire2 import AUTHORITY, write_pair
from tests.serve.support import serving
from tests.support import until

LINE = {"caches": {"edge": "64MB", "core": "64MB"}, "demands": [{"path": ["edge", "core"]}]}
IMAGES = 50
# What the page ends with: each image's width, protocol and digest, and a WebSocket's answer.
SCRIPT = """
const done = arguments[0];
const digest = async (url) => {
  const bytes = await (await fetch(url)).arrayBuffer();
  const sum = new Uint8Array(await crypto.subtle.digest("SHA-256", bytes));
  return [...sum].map((byte) => byte.toString(16).padStart(2, "0")).join("");
};
const images = Promise.all([...document.images].map(async (image) => [
  image.naturalWidth,
  performance.getEntriesByName(image.src)[0].nextHopProtocol,
  await digest(image.src),
]));
const echo = new Promise((resolve) => {
  const socket = new WebSocket(`wss://${location.host}/echo`);
  socket.onopen = () => socket.send("hello");
  socket.onmessage = (message) => resolve(message.data);
  socket.onerror = () => resolve("failed");
});
document.cookie = "a=1";
document.cookie = "b=2";
const upload = fetch("/upload", {method: "POST", body: new Uint8Array(3e6)}).then((r) => r.json());
Promise.all([images, echo, upload]).then(done);
"""


def image(number):
    width, file = 10 + 7 * number, io.BytesIO()
    noise = random.Random(number).randbytes(3 * width * width)
    Image.frombytes("RGB", (width, width), noise).save(file, "PNG")
    return file.getvalue()


@asynccontextmanager
async def site(asked):
    app, fresh = FastAPI(), {"Cache-Control": "public, max-age=600"}

    @app.get("/")
    async def page():
        tags = "".join(f'<img src="/images/{n}">' for n in range(IMAGES))
        return Response(tags, media_type="text/html")

    @app.get("/images/{number}")
    async def picture(number: int):
        asked.append(number)
        return Response(image(number), headers=fresh, media_type="image/png")

    @app.post("/upload")
    async def upload(request: Request):
        return [len(await request.body()), request.cookies, request.url.scheme]

    @app.websocket("/echo")
    async def echo(link: WebSocket):
        await link.accept()
        await link.send_text(f"{await link.receive_text()} over {link.url.scheme}")

    server = uvicorn.Server(uvicorn.Config(app, log_level="warning"))
    with socket.create_server(("127.0.0.1", 0)) as listening:
        running = asyncio.create_task(server.serve([listening]))
        try:
            await until(lambda: server.started)
            yield f"http://127.0.0.1:{listening.getsockname()[1]}"
        finally:
            server.should_exit = True
            await running


async def output(*words):
    words = list(map(str, words))
    return await asyncio.to_thread(subprocess.check_output, words, text=True, timeout=120)


async def test_chromium_curl_and_h2load_agree_on_a_page_of_images(browser, tmp_path):  # noqa: F811
    pair, asked, right = write_pair(tmp_path), [], [image(n) for n in range(IMAGES)]
    AUTHORITY.cert_pem.write_to_path(tmp_path / "ca.pem")
    options = "--tls-cert", pair.chain, "--tls-key", pair.key
    async with site(asked) as origin, serving(tmp_path, LINE, "--origin", origin, *options) as net:
        browser.execute_cdp_cmd("Security.setIgnoreCertificateErrors", {"ignore": True})
        await asyncio.to_thread(browser.get, net.edge)
        seen, echo, upload = await asyncio.to_thread(browser.execute_async_script, SCRIPT)
        assert seen == [
            [10 + 7 * n, "h2", hashlib.sha256(right[n]).hexdigest()] for n in range(IMAGES)
        ]
        assert (echo, upload) == ("hello over wss", [3e6, {"a": "1", "b": "2"}, "https"])
        assert sorted(asked) == list(range(IMAGES))

        curl = "curl", "-sS", "--noproxy", "*", "--cacert", tmp_path / "ca.pem"
        for version, more in ("2", []), ("2", ["--tls-max", "1.2"]), ("1.1", []):
            folder = tmp_path / f"{version}-{len(more)}"
            told = await output(
                *(*curl, f"--http{version}", *more, "--parallel", "--create-dirs"),
                *("-w", "%{http_version} ", "-o", folder / "#1"),
                f"{net.edge}/images/[0-{IMAGES - 1}]",
            )
            assert told.split() == [version] * IMAGES
            assert [(folder / str(n)).read_bytes() for n in range(IMAGES)] == right
        sent = await output(*curl, "--data-binary", f"@{folder}/49", f"{net.edge}/upload")
        assert json.loads(sent) == [len(right[49]), {}, "https"]

        urls = [f"{net.edge}/images/{n}" for n in range(IMAGES)]
        text = await output("h2load", f"-n{4 * IMAGES}", "-c4", f"-m{IMAGES}", *urls)
        assert "Application protocol: h2" in text and f" {4 * IMAGES} 2xx" in text
        assert int(re.search(r"\((\d+)\) data", text)[1]) == 4 * sum(map(len, right))
        await net.stop()

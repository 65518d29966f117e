"""Serves the live page. It only shows: no request changes anything."""

import asyncio
import secrets
import socket
import sys
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from ipaddress import ip_address
from socketserver import ThreadingTCPServer
from threading import Lock, Thread
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from node_agent.http.config import Address
from orchestrator.serve.ports import check_listening, reachable
from ttlnet.errors import InputError, RunError
from ttlnet.mqtt.status import Status

_RETRY_SECONDS = 1


class View(NamedTuple):
    """The last status, if a run has shown itself, and why no newer one comes."""

    status: Status | None = None
    trouble: str | None = None


async def serve(follow: Callable[[], AsyncGenerator[Status, None]], address: Address) -> None:
    """Until cancelled. `follow()` gives one run's statuses; the page then waits for the next."""
    check_listening(address, "--port")
    with _Server(address) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        try:
            url = f"http://{reachable(address._replace(port=server.server_address[1]))}/"
            print(f"the live page is at {url} (Ctrl-C stops it)", flush=True)
            while True:
                await _follow_one(follow(), server)
                await asyncio.sleep(_RETRY_SECONDS)
        finally:
            server.shutdown()


async def _follow_one(statuses: AsyncGenerator[Status, None], server: "_Server") -> None:
    try:
        async with aclosing(statuses):
            async for status in statuses:
                server.view = View(status)
                if status.finished:
                    return
    except (InputError, RunError) as error:
        # Before any run has shown itself, the options are the likely cause.
        if not (last := server.view.status):
            raise
        if not last.finished:
            server.view = View(last, str(error))


class _Server(ThreadingTCPServer):
    daemon_threads = True
    # On Windows this would let two servers share a port.
    allow_reuse_address = sys.platform != "win32"

    def __init__(self, address: Address) -> None:
        self.address_family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        super().__init__(address, _Handler)
        self.view, self._host, self._nonce = View(), address.host.lower(), secrets.token_hex(16)
        self._drawing = Lock()
        self._drawn: tuple[View, bytes] | None = None

    def page(self) -> bytes:
        """Drawn only when asked for, and once for all who ask. Matplotlib takes one thread."""
        # Late: loading matplotlib can take longer than a short run, which would then be missed.
        from orchestrator.watch.page import draw

        with self._drawing:
            view = self.view
            if not self._drawn or self._drawn[0] != view:
                self._drawn = view, draw(*view, self._nonce).encode(errors="replace")
            return self._drawn[1]

    def answers_to(self, host_header: str) -> bool:
        """Another site could point its own name at this machine, and so read the logs."""
        with suppress(ValueError):
            name = urlsplit(f"//{host_header}").hostname or ""
            return name in ("localhost", self._host) or bool(ip_address(name))
        return False


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 30

    def handle(self) -> None:
        # A tab was closed.
        with suppress(ConnectionError):
            super().handle()

    def do_GET(self) -> None:
        if not self.server.answers_to(self.headers.get("Host", "")):
            cure = "Use an IP address or localhost, or give this name to --host"
            self.send_error(HTTPStatus.MISDIRECTED_REQUEST, explain=cure)
        elif self.path.partition("?")[0] != "/":
            self.send_error(HTTPStatus.NOT_FOUND)
        else:
            page = self.server.page()
            self.send_response(HTTPStatus.OK)
            self.send_header("Content-Type", "text/html; charset=utf-8")
            self.send_header("Content-Length", str(len(page)))
            self.send_header("Cache-Control", "no-store")
            self.end_headers()
            if self.command == "GET":
                self.wfile.write(page)

    def do_HEAD(self) -> None:
        self.do_GET()

    def log_message(self, format: str, *args: Any) -> None:
        """An open page asks every second, which would flood the terminal."""

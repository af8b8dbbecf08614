"""The local server: only on the loopback address, and only for whoever has its token."""

from __future__ import annotations

import asyncio
import secrets
import signal
import warnings
import webbrowser
from collections.abc import Callable
from typing import Any

from bokeh.settings import settings
from bokeh.util.warnings import BokehUserWarning
from panel.io.server import get_server
from tornado.httputil import HTTPHeaders, HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.routing import Matcher, Rule
from tornado.web import OutputTransform, RequestHandler

from smc._gui.views.page import page
from smc._gui.work import Work

LOOPBACK = "127.0.0.1"
MAX_UPLOAD_BYTES = 2**28


class _LacksToken(Matcher):
    """The page's own address has the token. Its scripts and its socket show it in a cookie."""

    def __init__(self, token: str, cookie: str) -> None:
        self._token, self._cookie = token.encode(), cookie

    def match(self, request: HTTPServerRequest) -> dict[str, Any] | None:
        shown = list(request.query_arguments.get("token", ()))
        if request.path != "/" and self._cookie in request.cookies:
            shown.append(request.cookies[self._cookie].value.encode())
        return None if any(secrets.compare_digest(each, self._token) for each in shown) else {}


class _Refusal(RequestHandler):
    def prepare(self) -> None:
        self.set_status(403)
        self.set_header("Content-Type", "text/plain")
        self.finish("Open the whole address that smc gui printed, with its token.\n")


def _with_headers(token: str, cookie: str, port: int) -> type[OutputTransform]:
    # Bokeh's own scripts need inline and evaluated code. Nothing may come from another address.
    policy = (
        "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'none'; "
        f"connect-src 'self' data: blob: ws://{LOOPBACK}:{port} ws://localhost:{port}"
    )

    class Headers(OutputTransform):
        def __init__(self, request: HTTPServerRequest) -> None:
            self._is_page = request.path == "/"

        def transform_first_chunk(
            self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
        ) -> tuple[int, HTTPHeaders, bytes]:
            headers["Content-Security-Policy"], headers["Referrer-Policy"] = policy, "no-referrer"
            if self._is_page and status_code == 200:
                headers.add("Set-Cookie", f"{cookie}={token}; Path=/; HttpOnly; SameSite=Strict")
            return status_code, headers, chunk

    return Headers


def serve(work: Work, port: int, opens_browser: bool, announce: Callable[[str], None]) -> None:
    """Serve until Ctrl-C or SIGTERM. Port 0 stands for any free one."""

    async def until_stopped() -> None:
        settings.resources = "server"
        # These tell of the inner state of Bokeh, and of nothing that a user could change.
        warnings.simplefilter("ignore", BokehUserWarning)
        server = get_server(
            lambda: page(work),
            address=LOOPBACK,
            port=port,
            loop=IOLoop.current(),
            title="smc",
            # An upload comes as Base64, which is a third longer.
            websocket_max_message_size=2 * MAX_UPLOAD_BYTES,
            include_cookies=[],
        )
        token, cookie = secrets.token_urlsafe(32), f"smc-{server.port}"
        application = server._tornado
        application.websocket_origins.clear()
        application.websocket_origins.update(f"{h}:{server.port}" for h in (LOOPBACK, "localhost"))
        application.add_handlers(".*", [Rule(_LacksToken(token, cookie), _Refusal)])
        application.add_transform(_with_headers(token, cookie, server.port))
        server.start()
        stopped = asyncio.Event()
        loop = asyncio.get_running_loop()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stopped.set))
        announce(address := f"http://{LOOPBACK}:{server.port}/?token={token}")
        if opens_browser:
            webbrowser.open(address)
        await stopped.wait()

    try:
        asyncio.run(until_stopped())
    finally:
        work.close()

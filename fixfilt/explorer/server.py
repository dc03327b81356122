"""The explorer's HTTP server. It listens on loopback, and answers only its own page."""

import json
import re
import sys
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from fixfilt.design.spec import Spec
from fixfilt.errors import InputError
from fixfilt.explorer import answers
from fixfilt.explorer.controls import catalogue
from fixfilt.explorer.presets import FIRST
from fixfilt.explorer.worker import Worker
from fixfilt.files.lock import dump_lock
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.limits import MAX_SPEC_BYTES
from fixfilt.report import markup
from fixfilt.report.embed import bokeh_js

_ADDRESS = "127.0.0.1"
# Loopback names only, against DNS rebinding. Any port, so that an SSH tunnel works.
_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?", re.IGNORECASE)
_MAX_BODY = 2 * MAX_SPEC_BYTES
_MEDIA_TYPES = {
    "html": "text/html",
    "js": "text/javascript",
    "css": "text/css",
    "json": "application/json",
}
_HEADERS = {
    # Bokeh compiles its tick formatters, and styles its elements inline.
    "Content-Security-Policy": "default-src 'none'; script-src 'self' 'unsafe-eval'; "
    "style-src 'self' 'unsafe-inline'; img-src data: blob:; connect-src 'self'; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def _served_files(source: Spec | Datapath) -> dict[str, str]:
    """Every file that is served, by its URL. No path in a request reaches the file system."""
    static = (Path(__file__).parent / "static").iterdir()
    files = {file.name: file.read_text(encoding="utf-8") for file in static if file.is_file()}
    files |= {name: markup.asset(name) for name in ("plots.js", "parts.css")}
    files["bokeh.js"] = bokeh_js()
    if isinstance(source, Datapath):
        stages = [{"type": stage.type} for stage in source.stages]
        start = {"locked": True, "spec": {"name": source.name, "stage": stages}}
    else:
        start = {"locked": False, "spec": source.as_dict()}
    files["start.json"] = json.dumps(start | {"catalogue": catalogue()})
    return {f"/{name}": text for name, text in files.items()}


class Explorer(ThreadingHTTPServer):
    """Serves `source`, or else a first example. Port 0 is any free one."""

    allow_reuse_address = sys.platform != "win32"  # There it would share a port that is in use.

    def __init__(self, source: Spec | Datapath | None = None, port: int = 0) -> None:
        source = source or Spec(**FIRST)
        self.files = _served_files(source)
        self.lock = dump_lock(source) if isinstance(source, Datapath) else ""
        self.worker = Worker()
        try:
            super().__init__((_ADDRESS, port), _Handler)
        except OSError as error:
            raise InputError(
                f"cannot listen on port {port}: {error.strerror}. Use another, or 0 for any."
            ) from None

    @property
    def url(self) -> str:
        return f"http://{_ADDRESS}:{self.server_port}/"

    def answer(self, name: str, request: answers.PageRequest) -> str:
        question = answers.Question(lock=self.lock, **dict(request))
        if name in answers.SLOW:
            return self.worker.ask(request.page, name, question)
        if name == "curves":
            self.worker.cancel(request.page)
        return answers.reply(name, question)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # A closed tab is no error.
            super().handle_error(request, client_address)

    def server_close(self) -> None:
        self.worker.close()
        super().server_close()


class _Handler(BaseHTTPRequestHandler):
    server: Explorer
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 120

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def _send(self, text: str, kind: str, status: HTTPStatus = HTTPStatus.OK) -> None:
        body = text.encode()
        self.send_response(status)
        self.send_header("Content-Type", f"{_MEDIA_TYPES.get(kind, 'text/plain')}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        for header in _HEADERS.items():
            self.send_header(*header)
        if status != HTTPStatus.OK:  # The request's body may be unread.
            self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(body)

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        self._send(reason, "text", status)

    def _check_origin(self) -> bool:
        """Whether the request is from our own page or the address bar. If not, answers 403."""
        host = self.headers.get("Host", "")
        same_origin = (
            _HOST.fullmatch(host) is not None
            and self.headers.get("Origin", f"http://{host}") == f"http://{host}"
            and self.headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")
        )
        if not same_origin:
            reason = f"The explorer answers only its own page. Enter {self.server.url} by hand."
            self._refuse(HTTPStatus.FORBIDDEN, reason)
        return same_origin

    def do_GET(self) -> None:
        if not self._check_origin():
            return
        path = self.path.partition("?")[0]
        if path == "/":
            path = "/index.html"
        if path not in self.server.files:
            return self._refuse(HTTPStatus.NOT_FOUND, "There is no such page.")
        self._send(self.server.files[path], path.rpartition(".")[2])

    def do_POST(self) -> None:
        if not self._check_origin():
            return
        name = self.path.removeprefix("/")
        length = self.headers.get("Content-Length", "")
        if name not in answers.QUICK | answers.SLOW:
            return self._refuse(HTTPStatus.NOT_FOUND, "There is no such question.")
        if self.headers.get_content_type() != "application/json":
            return self._refuse(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "Send application/json.")
        if not re.fullmatch("[0-9]{1,9}", length) or int(length) > _MAX_BODY:
            reason = f"The request is too long. Send up to {_MAX_BODY >> 20} MiB, with its length."
            return self._refuse(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, reason)
        try:
            request = answers.PageRequest.model_validate_json(self.rfile.read(int(length)))
        except ValidationError as error:
            return self._refuse(HTTPStatus.BAD_REQUEST, f"{error.errors()[0]['msg']}.")
        self._send(self.server.answer(name, request), "json")

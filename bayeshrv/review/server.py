"""The local server of the review page.

It holds patients' data, so it listens on loopback only, and answers only under a path that holds a
random token. Checking the Host header defeats DNS rebinding, and checking the Origin header
defeats cross-site request forgery. No request names a file: recordings go by their number.
"""

import contextvars
import hmac
import json
import math
import os
import secrets
import shutil
import socket
import tempfile
import threading
import traceback
from collections.abc import Awaitable, Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bayeshrv._files import atomic_path
from bayeshrv.conventional.beats import write_beats
from bayeshrv.errors import BayesHRVError, explain_error
from bayeshrv.review.session import Session
from bayeshrv.review.workspace import Workspace

LOOPBACK = "127.0.0.1"
_MOST_JSON_BYTES, _MOST_COLUMNS, _SPARE_BYTES = 100_000, 30_000, 200_000_000
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_NEVER = "frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
_REPORT_POLICY = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; {_NEVER}"
_HEADERS = {
    "content-security-policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    f"connect-src 'self'; img-src data:; {_NEVER}",
    "cache-control": "no-store",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
    "cross-origin-resource-policy": "same-origin",
}


def guarded(app: ASGIApp, token: str, port: int) -> ASGIApp:
    hosts = {f"{name}:{port}".removesuffix(":80") for name in (LOOPBACK, "localhost")}

    def refusal(scope: Scope) -> str:
        headers, given = Headers(scope=scope), scope["path"].lstrip("/").partition("/")[0]
        if (host := headers.get("host")) not in hosts:
            return "This server answers only to its loopback address."
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return "This server answers only to its own page."
        if not hmac.compare_digest(given.encode(errors="replace"), token.encode()):
            return "The token is missing or wrong. Open the address that bayeshrv review printed."
        return ""

    async def guard(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                for name, value in _HEADERS.items():
                    MutableHeaders(scope=message).setdefault(name, value)
            await send(message)

        answer = PlainTextResponse(why, 403) if (why := refusal(scope)) else app
        await answer(scope, receive, send_with_headers)

    return guard


def _json(content: Any, status: int = 200) -> Response:
    """In ASCII, since a file's name may hold bytes that are no UTF-8."""
    return Response(json.dumps(content, allow_nan=False), status, media_type="application/json")


async def _body(request: Request) -> Any:
    body = b""
    async for chunk in request.stream():
        if len(body := body + chunk) > _MOST_JSON_BYTES:
            raise BayesHRVError("The request is too long.")
    try:
        return json.loads(body or b"null")
    except (ValueError, RecursionError) as error:
        raise BayesHRVError("The request is not JSON.") from error


def _answering(handle: Callable[[Request], Awaitable[Any]]) -> Callable[..., Awaitable[Response]]:
    """Whatever fails, the page gets one message and the server goes on."""

    async def endpoint(request: Request) -> Response:
        try:
            answer = await handle(request)
            return answer if isinstance(answer, Response) else _json(answer)
        except (BayesHRVError, ClientDisconnect) as error:
            return _json({"error": str(error)}, 400)
        except Exception as error:
            traceback.print_exc()
            return _json({"error": explain_error(error)}, 500)

    return endpoint


def _numbers(request: Request, *names: str) -> list[float]:
    try:
        if all(map(math.isfinite, numbers := [float(request.query_params[k]) for k in names])):
            return numbers
    except (KeyError, ValueError):
        pass
    raise BayesHRVError(f"The request needs the numbers {', '.join(names)}.")


class Api:
    """Each handler but `receive_file` runs in a thread, and takes the request and its JSON."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._reporting = workspace, threading.Lock()
        static = files(__package__) / "static"
        self._static = {file.name: file.read_bytes() for file in static.iterdir() if file.is_file()}

    def _session(self, request: Request) -> Session:
        return self._workspace.session(request.path_params["number"])

    def static(self, request: Request, _: Any) -> Response:
        if (name := request.path_params.get("name", "index.html")) not in self._static:
            return PlainTextResponse("Not Found", 404)
        return Response(self._static[name], media_type=_TYPES.get(Path(name).suffix))

    def listing(self, *_: Any) -> Any:
        return self._workspace.listing()

    def state(self, request: Request, _: Any) -> Any:
        with self._workspace.lock:
            return self._session(request).state()

    def edit(self, request: Request, body: Any) -> Any:
        with self._workspace.lock:
            session = self._session(request)
            return {"applied": session.edit(body)} | session.state()

    def set_flags(self, request: Request, body: Any) -> Any:
        self._workspace.set_flags(request.path_params["number"], body)
        return {}

    def indices(self, request: Request, _: Any) -> Any:
        return self._session(request).indices(request.query_params.get("episode", ""))

    def ecg(self, request: Request, _: Any) -> Any:
        start_s, end_s, columns, filtered = _numbers(
            request, "start_s", "end_s", "columns", "filtered"
        )
        columns = min(max(columns, 1), _MOST_COLUMNS)
        return self._session(request).ecg(start_s, max(start_s, end_s), int(columns), filtered > 0)

    def table(self, request: Request, _: Any) -> Response:
        with tempfile.TemporaryDirectory() as folder:
            path = write_beats(self._session(request).history.recording, Path(folder, "beats.csv"))
            return Response(path.read_bytes(), media_type="text/csv")

    def write_report(self, request: Request, _: Any) -> Any:
        with self._workspace.lock:
            (session := self._session(request)).ensure_saved()
        with self._reporting:
            session.write_report()
        return {"file": str(session.report_path)}

    def report(self, request: Request, _: Any) -> Response:
        if not (path := self._session(request).report_path).is_file() or path.is_symlink():
            raise BayesHRVError("There is no report yet. Make it on the review page.")
        headers = {"content-security-policy": _REPORT_POLICY}
        return Response(path.read_bytes(), headers=headers, media_type="text/html")

    def add_dropped(self, request: Request, _: Any) -> Any:
        return {"number": self._workspace.add_dropped(request.path_params["drop"])}

    async def receive_file(self, request: Request) -> Any:
        """Streamed to the disk, so that its size costs no memory. The readers have the limits."""
        name = request.query_params.get("name", "")
        with atomic_path(self._workspace.drop_path(request.path_params["drop"], name)) as temporary:
            room, is_whole = shutil.disk_usage(temporary.parent).free - _SPARE_BYTES, True
            with temporary.open("wb") as stream:
                async for chunk in request.stream():  # to its end, or the browser sees no answer
                    if is_whole := is_whole and stream.tell() + len(chunk) <= room:
                        stream.write(chunk)
            if not is_whole:
                raise BayesHRVError(
                    f"{name}: the disk has no room for a copy. Name the file on the command line."
                )
        return {}

    def routes(self) -> list[Route]:
        def route(method: str, path: str, handler: Callable[[Request, Any], Any]) -> Route:
            async def handle(request: Request) -> Any:
                return await run_in_threadpool(handler, request, await _body(request))

            return Route(path, _answering(handle), methods=[method])

        one = "/recordings/{number:int}"
        return [
            route("GET", "/", self.static),
            route("GET", "/static/{name}", self.static),
            route("GET", "/recordings", self.listing),
            route("GET", one, self.state),
            route("POST", f"{one}/edits", self.edit),
            route("POST", f"{one}/flags", self.set_flags),
            route("GET", f"{one}/indices", self.indices),
            route("GET", f"{one}/ecg", self.ecg),
            route("GET", f"{one}/beats.csv", self.table),
            route("POST", f"{one}/report", self.write_report),
            route("GET", f"{one}/report", self.report),
            route("POST", "/dropped/{drop}", self.add_dropped),
            Route("/dropped/{drop}", _answering(self.receive_file), methods=["PUT"]),
        ]


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError as error:
        raise BayesHRVError(
            f"Port {port} cannot be used ({os.strerror(error.errno or 0)}). Give another --port, "
            "or leave it out."
        ) from error


def serve(workspace: Workspace, port: int, announce: Callable[[str], object]) -> None:
    """Until it is interrupted. `announce` gets the page's address once requests can be made."""
    with _listen(port) as listener:
        # Nagle's algorithm would hold back each small answer for 40 ms.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        token, port = secrets.token_urlsafe(24), listener.getsockname()[1]
        app = Starlette(routes=[Mount(f"/{token}", routes=Api(workspace).routes())])
        config = uvicorn.Config(
            guarded(app, token, port),
            log_level="critical",  # `_answering` prints bugs, and an interrupted request is none
            lifespan="off",
            ws="none",
            proxy_headers=False,
            timeout_graceful_shutdown=2,
        )
        announce(f"http://{LOOPBACK}:{port}/{token}/")
        try:
            # An empty context leaves `protect_inputs`, which forbids overwriting a resumed review.
            contextvars.Context().run(uvicorn.Server(config).run, [listener])
        except KeyboardInterrupt:
            pass
        finally:
            workspace.close()

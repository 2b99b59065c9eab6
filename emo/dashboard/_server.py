"""The dashboard's routes, and who may use them.

Others log in to the same machine, and any web page can send requests to it. So it listens on
loopback, and every request must carry the token, name a loopback host, and come from no other
origin. The token stays in the address, since a browser would send a cookie to every port here.
"""

import json
import os
import re
import secrets
import socket
import threading
from collections.abc import Awaitable, Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import quote, unquote

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.middleware import Middleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import HTTPConnection, Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response, StreamingResponse
from starlette.routing import Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from emo.dashboard._board import Board, StudySource
from emo.dashboard._folders import PICTURES, opened
from emo.dashboard._trial import trial_page
from emo.errors import EmoError, InputError
from emo.report import asset, page
from emo.study import snapshot_of, typed_values, withdraw_as_seen

_USUAL_PORT = 8642
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?")  # a tunnel may use any port
_HEADERS = [
    (b"cache-control", b"no-store"),
    (b"referrer-policy", b"same-origin"),
    (b"x-content-type-options", b"nosniff"),
    (b"x-frame-options", b"DENY"),
    (b"cross-origin-resource-policy", b"same-origin"),
]
_INERT = "sandbox; default-src 'none'; style-src 'unsafe-inline'"  # the policy of a solver's file
_BLOCK, _LARGEST_SHOWN, _LARGEST_BODY = 2**18, 2**24, 2**20  # bytes


def listen(port: int | None) -> tuple[socket.socket, str]:
    """A socket on loopback, and a new token. Without a port it takes its usual one, or else any."""
    try:
        listener = socket.create_server(("127.0.0.1", _USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return listen(0)
        reason = os.strerror(error.errno or 0)
        raise InputError(
            f"Cannot listen on port {port} ({reason}). Give another, or 0 for any."
        ) from None
    return listener, secrets.token_urlsafe(24)


def serve(source: StudySource, listener: socket.socket, token: str) -> None:
    """Until the process is interrupted."""
    board = Board(source, f"?token={token}")
    config = uvicorn.Config(
        application(board, token),
        log_level="error",
        timeout_graceful_shutdown=2,
        access_log=False,
        proxy_headers=False,
        lifespan="off",
        ws="none",
    )
    threading.Thread(target=board.news, args=[()], daemon=True).start()  # while the browser starts
    try:
        uvicorn.Server(config).run([listener])
    finally:
        board.close()


def application(board: Board, token: str) -> ASGIApp:
    """All that the dashboard answers."""
    name, query = board.source.file.stem, f"?token={token}"

    def home(request: Request) -> Response:
        live = "\n".join(asset(script, "emo.dashboard") for script in ("server.js", "live.js"))
        return HTMLResponse(page(name, [], live))

    def news(request: Request) -> Response:
        known = request.query_params.get("known", "").split(",")
        return Response(board.news(known), media_type="application/json")

    def trial(request: Request) -> Response:
        snapshot, activity = board.look()
        if (id_ := request.path_params["id"]) >= len(snapshot.records):
            return PlainTextResponse(f"There is no trial {id_}.", 404)
        return HTMLResponse(trial_page(snapshot, activity, id_, name, query))

    def file(request: Request) -> Response:
        # The raw path, since a file's name need not be UTF-8.
        path = unquote(request.scope["raw_path"].decode("latin-1"), errors="surrogateescape")
        folder, _, inner = path.split("/", 3)[-1].partition("/")
        for attempt in board.look()[1].attempts(request.path_params["id"]):
            if attempt.folder.name == folder:
                try:
                    return _inert(opened(attempt.folder, inner), Path(inner))
                except InputError as error:
                    return PlainTextResponse(str(error), 404)
        return PlainTextResponse("The trial has no such folder.", 404)

    def enqueue(texts: Any) -> str:
        if not isinstance(texts, dict) or not all(isinstance(text, str) for text in texts.values()):
            raise InputError("Send each variable's value as text.")
        given = {name: text.strip() for name, text in texts.items() if text.strip()}
        study = board.source.study()
        queued = study.enqueue(typed_values(given, snapshot_of(study).question.space))
        return f"Queued as trial {queued.id}.{snapshot_of(study).repeats_notice([queued])}"

    def withdraw(seen: Any) -> str:
        if not isinstance(seen, dict) or seen.keys() != {"id", "state"}:
            raise InputError("Send the trial's id, and the state in which you saw it.")
        withdraw_as_seen(board.source.study(), seen["id"], seen["state"])
        return f"Withdrew trial {seen['id']}."

    def action(work: Callable[[Any], str]) -> Callable[[Request], Awaitable[Response]]:
        async def answer(request: Request) -> Response:
            message = await run_in_threadpool(work, await _json(request))
            board.refresh_soon()
            return PlainTextResponse(message.encode(errors="replace"))

        return answer

    packed = [Middleware(GZipMiddleware, minimum_size=20_000, compresslevel=1)]  # for a tunnel
    routes = [
        Route("/", home, middleware=packed),
        Route("/news", news, middleware=packed),
        Route("/trial/{id:int}", trial),
        Route("/trial/{id:int}/{path:path}", file),
        Route("/enqueue", action(enqueue), methods=["POST"]),
        Route("/withdraw", action(withdraw), methods=["POST"]),
    ]
    return _Guard(Starlette(routes=routes, exception_handlers={EmoError: _refused}), token)


class _Guard:
    """Stands before every route, known or not."""

    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app, self._token = app, token.encode()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", []), *_HEADERS]
            await send(message)

        refusal = self._refusal(HTTPConnection(scope))
        app = self._app if refusal is None else PlainTextResponse(refusal, 403)
        await app(scope, receive, with_headers)

    def _refusal(self, request: HTTPConnection) -> str | None:
        host = request.headers.get("host", "")
        if not _LOOPBACK.fullmatch(host):
            return "The dashboard answers only as localhost. From elsewhere, use an SSH tunnel."
        if request.headers.get("origin", f"http://{host}") != f"http://{host}":
            return "The dashboard answers only its own page."
        given = request.query_params.get("token", "").encode(errors="replace")
        if not secrets.compare_digest(given, self._token):
            return "This needs the token. Use the whole address that emo dashboard has printed."
        return None


def _refused(request: Request, error: Exception) -> Response:
    status = 400 if isinstance(error, InputError) else 503
    return PlainTextResponse(str(error).encode(errors="replace"), status)


async def _json(request: Request) -> Any:
    body = b""
    async for block in request.stream():
        if len(body := body + block) > _LARGEST_BODY:
            raise InputError("The request is too large.")
    try:
        return json.loads(body)
    except (ValueError, RecursionError):
        raise InputError("The request must hold JSON.") from None


def _inert(file: BinaryIO, name: Path) -> Response:
    """A picture as one, text as plain text whatever it holds, and anything else as a download."""
    size, is_text = os.fstat(file.fileno()).st_size, b"\0" not in file.read(4096)
    other = "text/plain" if is_text else "application/octet-stream"
    kind = PICTURES.get(name.suffix.lower(), other)
    is_shown = size <= _LARGEST_SHOWN and kind not in ("image/svg+xml", "application/octet-stream")
    way, saved_as = "inline" if is_shown else "attachment", quote(name.name, errors="replace")
    headers = {
        "content-security-policy": _INERT,
        "content-disposition": f"{way}; filename*=UTF-8''{saved_as}",
    }

    def blocks() -> Iterator[bytes]:
        with file:
            file.seek(0)
            while block := file.read(min(_BLOCK, size - file.tell())):  # a log may grow without end
                yield block

    return StreamingResponse(blocks(), media_type=kind, headers=headers)

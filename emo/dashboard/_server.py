"""The dashboard's routes."""

import json
import os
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
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response, StreamingResponse
from starlette.routing import Route
from starlette.types import ASGIApp

from emo.dashboard._actions import ACTIONS, FieldError
from emo.dashboard._board import Board
from emo.dashboard._folders import PICTURES, opened
from emo.dashboard._guard import Access, Guard
from emo.dashboard._source import StudySource
from emo.dashboard._trial import trial_page
from emo.errors import EmoError, InputError
from emo.report import asset, page

_USUAL_PORT = 8642
_INERT = "sandbox; default-src 'none'; style-src 'unsafe-inline'"  # the policy of a solver's file
_BLOCK, _LARGEST_SHOWN, _LARGEST_BODY = 2**18, 2**24, 2**20  # bytes


def listen(port: int | None) -> socket.socket:
    """A socket on loopback. Without a port it takes its usual one, or else any."""
    try:
        return socket.create_server(("127.0.0.1", _USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return listen(0)
        reason = os.strerror(error.errno or 0)
        raise InputError(
            f"Cannot listen on port {port} ({reason}). Give another, or 0 for any."
        ) from None


def serve(source: StudySource, listener: socket.socket, access: Access) -> None:
    """Until the process is interrupted."""
    board = Board(source, access.query)
    config = uvicorn.Config(
        application(board, access),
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


def application(board: Board, access: Access) -> ASGIApp:
    """All that the dashboard answers."""
    name, query = board.source.file.stem, access.query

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
        return HTMLResponse(trial_page(snapshot, activity, board.source, id_, query))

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

    def action(work: Callable[[Board, Any], str]) -> Callable[[Request], Awaitable[Response]]:
        async def answer(request: Request) -> Response:
            message = await run_in_threadpool(work, board, await _json(request))
            return PlainTextResponse(message.encode(errors="replace"))

        return answer

    packed = [Middleware(GZipMiddleware, minimum_size=20_000, compresslevel=1)]  # for a tunnel
    routes = [
        Route("/", home, middleware=packed),
        Route("/news", news, middleware=packed),
        Route("/trial/{id:int}", trial),
        Route("/trial/{id:int}/{path:path}", file),
        *(Route(f"/{path}", action(work), methods=["POST"]) for path, work in ACTIONS.items()),
    ]
    return Guard(Starlette(routes=routes, exception_handlers={EmoError: _refused}), access)


def _refused(request: Request, error: Exception) -> Response:
    status = 400 if isinstance(error, InputError) else 503
    field = (
        {"x-field": quote(error.name, errors="replace")} if isinstance(error, FieldError) else {}
    )
    return PlainTextResponse(str(error).encode(errors="replace"), status, field)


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

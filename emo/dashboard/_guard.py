"""Who may use the dashboard, and under which addresses.

Others log in to the same machine, and any web page can send requests to it. So it listens on
loopback, and every request must carry the token, name a loopback host or the public one, and come
from no other origin. The token stays in the address, since a browser would send a cookie to every
port here.
"""

import os
import re
import secrets
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote, urlsplit

from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from emo._checks import shown
from emo.errors import InputError

CONNECTIONS = Path("/proc/net/tcp")  # where Linux lists each socket with its owner

_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?")  # a tunnel may use any port
_PUBLIC = re.compile(r"https?://([a-z0-9_.-]+|\[[0-9a-f:]+\])(:\d{1,5})?(/[^?#\s]*)?", re.I)
_HEADERS = [
    (b"cache-control", b"no-store"),
    (b"referrer-policy", b"same-origin"),
    (b"x-content-type-options", b"nosniff"),
    (b"x-frame-options", b"DENY"),
    (b"cross-origin-resource-policy", b"same-origin"),
]


class PublicAddress(NamedTuple):
    """Where a proxy offers the dashboard, as a browser spells it."""

    scheme: str
    host: str
    path: str  # without the last slash

    @classmethod
    def of(cls, url: str) -> "PublicAddress":
        """The user's --url."""
        if not _PUBLIC.fullmatch(url):
            raise InputError(
                "--url must be the address in the browser, without a query, such as "
                f"https://hub.example.org/user/ada/proxy/8642/; got {shown(url)}."
            )
        scheme, host, path, _, _ = urlsplit(url)
        host = host.lower().removesuffix(_usual_port(scheme))
        return cls(scheme, host, quote(path.rstrip("/"), safe="/%@+=,;:!$&'()*"))

    @property
    def origin(self) -> str:
        return f"{self.scheme}://{self.host}"

    def is_named(self, host: str) -> bool:
        """Whether a Host header names it."""
        return host.lower().removesuffix(_usual_port(self.scheme)) == self.host


class Access:
    """The secrets and the addresses of one start of the dashboard.

    Others can read a browser's command line. So the browser gets a ticket in place of the token,
    which works once, and only for a connection of this user.
    """

    def __init__(self, port: int, url: str | None = None) -> None:
        self.port, self.token = port, secrets.token_urlsafe(24)
        self.public = None if url is None else PublicAddress.of(url.replace("{port}", str(port)))
        self._local, self._ticket = f"http://127.0.0.1:{port}", ""

    @property
    def query(self) -> str:
        """What each of the page's links must carry."""
        return f"?token={self.token}"

    def address(self, is_local: bool = False) -> str:
        """With the token."""
        base = self._local if is_local or not self.public else self.public.origin + self.public.path
        return f"{base}/{self.query}"

    def ticket_address(self) -> str:
        """It leads to the page, once."""
        self._ticket = secrets.token_urlsafe(24)
        return f"{self._local}/?ticket={self._ticket}"

    def intercept(self, request: HTTPConnection) -> Response | None:
        """The answer to a request that may not reach the routes."""
        host, public = request.headers.get("host", ""), self.public
        origins = [f"http://{host}"] if _LOOPBACK.fullmatch(host) else []
        if not origins and not (public and public.is_named(host)):
            return _refusal(
                "The dashboard answers only as localhost, and at its --url. From elsewhere, use an "
                "SSH tunnel, or start it with --url and the proxy's address."
            )
        if request.headers.get("origin") not in (None, *origins, public and public.origin):
            return _refusal("The dashboard answers only its own page. Behind a proxy, give --url.")
        if _carries(request, "token", self.token):
            return None
        if _carries(request, "ticket", self._ticket) and self._is_own(request):
            self._ticket = ""
            return RedirectResponse(self.query, 303)
        return _refusal(
            "This needs the token. Use the whole address that emo dashboard has printed."
        )

    def _is_own(self, request: HTTPConnection) -> bool:
        """Whether the other end of the connection belongs to this user, or to root."""
        ends = [f"0100007F:{port:04X}" for port in (request.scope["client"][1], self.port)]
        for table in (CONNECTIONS, CONNECTIONS.with_name("tcp6")):
            with suppress(OSError):
                for fields in map(str.split, table.read_text().splitlines()):
                    # A socket that was closed has lost its owner, and shows root.
                    if [end[-13:] for end in fields[1:3]] == ends and fields[9] != "0":
                        return int(fields[7]) in (os.getuid(), 0)
        return False


class Guard:
    """Stands before every route, known or not."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", []), *_HEADERS]
            await send(message)

        app = self._access.intercept(HTTPConnection(scope)) or self._app
        await app(self._without_prefix(scope), receive, with_headers)

    def _without_prefix(self, scope: Scope) -> Scope:
        """Some proxies cut the public path off, and others pass it on."""
        prefix = unquote(self._access.public.path) if self._access.public else ""
        if not prefix or not scope["path"].startswith(f"{prefix}/"):
            return scope
        raw = b"/" + scope["raw_path"].split(b"/", prefix.count("/") + 1)[-1]
        return {**scope, "path": scope["path"].removeprefix(prefix), "raw_path": raw}


def _usual_port(scheme: str) -> str:
    return ":443" if scheme == "https" else ":80"


def _carries(request: HTTPConnection, name: str, secret: str) -> bool:
    given = request.query_params.get(name, "").encode(errors="replace")
    return bool(secret) and secrets.compare_digest(given, secret.encode())


def _refusal(text: str) -> Response:
    return PlainTextResponse(text, 403)

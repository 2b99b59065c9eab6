"""The dashboard behind a proxy, and the address with which it opens a browser."""

import http.client
import os
import socket
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect
from starlette.requests import HTTPConnection

import emo
from emo.dashboard import CONNECTIONS, Access
from tests.dashboard.test_dashboard import request
from tests.pages import visited
from tests.support import running, stand_in, wait_for, write_study

PREFIX = "/user/ada@lab/proxy/emo"


class Proxy(BaseHTTPRequestHandler):
    """Rewrites Host, and cuts the prefix off if its server says so."""

    def do_GET(self):
        path = self.path.removeprefix(PREFIX) if self.server.cuts else self.path
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        inner = http.client.HTTPConnection("127.0.0.1", self.server.inner, timeout=60)
        inner.request(
            self.command, path, body, {k: v for k, v in self.headers.items() if k != "Host"}
        )
        answer = inner.getresponse()
        self.send_response(answer.status)
        for name, value in answer.getheaders():
            if name != "transfer-encoding":
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(answer.read())
        inner.close()

    do_POST = do_GET

    def log_message(self, *_):
        pass


@contextmanager
def proxy():
    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@pytest.mark.slow
@pytest.mark.skipif(not CONNECTIONS.exists(), reason="the ticket needs Linux")
def test_it_opens_without_a_file_and_works_behind_a_proxy(browser, tmp_path, monkeypatch):
    file, told = write_study(tmp_path, ""), tmp_path / "opened"
    stand_in("viewer", tmp_path, monkeypatch, 'echo "$1" > part && mv part opened')
    monkeypatch.setenv("BROWSER", "viewer")
    with proxy() as outer:
        public = f"http://127.0.0.1:{outer.server_port}{PREFIX}"
        with running(file, "dashboard", "--port", "0", "--url", public) as server:
            address = server.stdout.readline().strip()
            wait_for(told.exists)
            ticket, token = told.read_text().strip(), address.partition("token=")[2]
            assert address.startswith(f"{public}/?token=")
            assert (ticket.startswith("http://127.0.0.1:"), token in ticket) == (True, False)
            first, second = request(ticket), request(ticket)
            assert (first.headers["location"], second.status) == (f"?token={token}", 403)

            outer.inner, outer.cuts = urlsplit(ticket).port, True
            with visited(browser, address, public) as page:
                for id_, outer.cuts in enumerate([True, False]):
                    for field in page.locator("#design-form input").all():
                        field.fill(str(id_))
                    field.press("Enter")
                    with page.context.expect_page() as tab:
                        page.locator(f"#pending-{id_} a").click()
                    expect(tab.value.locator("h1")).to_have_text(f"Trial {id_}")
                    tab.value.close()
    assert len(emo.Study.open(tmp_path / "study.emo").trials) == 2


def status(access, query=None, client=0, **headers):
    """None for a request that may pass."""
    scope = {
        "type": "http",
        "query_string": (access.query[1:] if query is None else query).encode(),
        "headers": [(name.encode(), value.encode()) for name, value in headers.items()],
        "client": ("127.0.0.1", client),
    }
    answer = access.intercept(HTTPConnection(scope))
    return answer and answer.status_code


def test_a_public_address_admits_only_its_own_host_and_origin():
    access = Access(8642, "https://Hub.example.org:443/proxy/{port}")
    assert access.address() == f"https://hub.example.org/proxy/8642/{access.query}"
    for host in ("hub.example.org", "hub.example.org:443", "127.0.0.1:8642"):
        assert status(access, host=host, origin="https://hub.example.org") is None
        assert status(access, "", host=host) == status(access, "ticket=", host=host) == 403
        for origin in ("http://hub.example.org", "https://hub.example.org:8", "null"):
            assert status(access, host=host, origin=origin) == 403
    for host in ("example.org", "hub.example.org:8", "hub.example.org.example.com"):
        assert status(access, host=host) == 403
    assert status(Access(8642), host="hub.example.org") == 403


@pytest.mark.parametrize("url", ["hub/proxy", "ftp://hub/", "https://a:b@hub/", "http://hub/?a=1"])
def test_a_url_that_is_no_plain_address_is_refused(url):
    with pytest.raises(emo.InputError, match="--url must be"):
        Access(8642, url)


@pytest.mark.skipif(not CONNECTIONS.exists(), reason="the ticket needs Linux")
def test_a_ticket_is_worthless_to_another_user(monkeypatch, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        access = Access(listener.getsockname()[1])
        query = access.ticket_address().partition("?")[2]
        with socket.create_connection(listener.getsockname()) as client:
            port, lines = client.getsockname()[1], CONNECTIONS.read_text().splitlines()
    monkeypatch.setattr("emo.dashboard._guard.CONNECTIONS", table := tmp_path / "tcp")
    for owner, expected in ((os.getuid() + 1, 403), (os.getuid(), 303)):
        fields = ([*line.split()[:7], str(owner), *line.split()[8:]] for line in lines)
        table.write_text("\n".join(map(" ".join, fields)))
        assert status(access, query, port, host="localhost") == expected

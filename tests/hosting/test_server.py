"""Mutual TLS is tested where a scenario can ask for it, in tests/protocols/openadr."""

from contextlib import closing
from http.client import HTTPConnection

import pytest
from fastapi import FastAPI

import me
from me.hosting.server import HTTPServer

LIMIT = 2**20


def counting_app():
    app = FastAPI()

    @app.post("/")
    async def length(body: list[str]) -> int:
        return len(body[0])

    return app


def post(server, body=b'["a"]', **headers):
    with closing(HTTPConnection("127.0.0.1", server.port, timeout=20)) as client:
        client.request("POST", "/", body, {"Content-Type": "application/json"} | headers)
        answer = client.getresponse()
        return answer.status, answer.read().decode()


def body_of(size):
    return b'["' + b"a" * (size - 4) + b'"]'


@pytest.fixture(scope="module")
def server():
    with closing(HTTPServer("here", max_body_bytes=LIMIT)) as server:
        server.start(counting_app())
        yield server


def test_on_loopback_it_serves_programs_and_its_own_page_but_no_other_page(server):
    assert (server.url, server.token) == (f"http://127.0.0.1:{server.port}", None)
    welcome = [{}, {"Host": f"localhost:{server.port}"}, {"Host": "[::1]:80"}, {"Origin": server.url}]
    assert [post(server, **headers) for headers in welcome] == [(200, "1")] * 4
    pages = [
        {"Origin": "https://pages.example"},
        {"Origin": "null"},
        {"Host": "a.example", "Origin": "http://a.example"},
    ]
    assert [post(server, **headers)[0] for headers in pages] == [403] * 3


@pytest.mark.parametrize("form", [bytes, lambda body: iter([body])], ids=["with a length", "in chunks"])
def test_a_body_past_the_limit_gets_413_even_while_it_is_still_being_sent(server, form):
    assert post(server, form(body_of(LIMIT))) == (200, str(LIMIT - 4))
    assert post(server, form(body_of(LIMIT + 1))) == (413, '{"detail":"The body is larger than 1 MiB."}')
    assert post(server, form(body_of(8 * LIMIT)), Connection="close")[0] == 413


def test_a_length_past_the_limit_is_refused_before_any_body_comes(server):
    assert post(server, b"", **{"Content-Length": LIMIT + 1})[0] == 413


def test_away_from_loopback_every_request_needs_the_token(monkeypatch):
    monkeypatch.delenv("ME_TOKEN", raising=False)
    with pytest.raises(me.InputError, match=r"here: a server on 0\.0\.0\.0 can be reached .* ME_TOKEN"):
        HTTPServer("here", "0.0.0.0")
    with closing(HTTPServer("here", "0.0.0.0", invent_token=True)) as server:
        server.start(counting_app())
        given = ["", "Bearer other", f"Bearer {server.token}"]
        assert [post(server, Authorization=each, Host="lab.example")[0] for each in given] == [401, 401, 200]
    monkeypatch.setenv("ME_TOKEN", "the user's")
    with closing(HTTPServer("here", "0.0.0.0", invent_token=True)) as server:
        assert server.token == "the user's"


def test_a_port_is_held_from_the_making_to_the_close_even_with_a_client_still_there():
    server = HTTPServer("here")
    with pytest.raises(me.InputError, match=f"there: ME cannot listen on 127.0.0.1, port {server.port}: .* in use"):
        HTTPServer("there", port=server.port)
    server.start(counting_app())
    with closing(HTTPConnection("127.0.0.1", server.port, timeout=20)) as client:
        client.request("GET", "/none")
        client.getresponse().read()
        server.close()
        HTTPServer("there", port=server.port).close()
    server.close()

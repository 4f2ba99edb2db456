import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.protocols.ieee2030_5.wire import valid


@pytest.fixture
def listening():
    """A plain server on loopback, which keeps what is posted to it and counts its connections."""

    class Handler(BaseHTTPRequestHandler):
        def setup(self):
            server.connections += 1
            super().setup()

        def do_POST(self):
            server.bodies.append(valid(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response_only(201)
            self.end_headers()

    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.url, server.bodies, server.connections = f"http://127.0.0.1:{server.server_port}/told", [], 0
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()

"""The store behind the SPARQL protocol, at Blazegraph's path."""

import json
from http import HTTPStatus
from pathlib import Path
from urllib.parse import parse_qs

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route, Router

from me.errors import InputError
from me.files.limits import MAX_CIM_BYTES
from me.files.xml_file import parse_xml
from me.hosting.gate import BodyTooLarge
from me.hosting.server import HTTPServer, media_type
from me.model.cim.cim_file import resources_in
from me.model.cim.document import SPARQL_PATH
from me.model.cim.store import MemoryStore

_BODY_KEYS = {"application/sparql-query": "query", "application/sparql-update": "update"}


class Endpoint:
    """A SPARQL endpoint on loopback, which also takes CIM as RDF/XML. It serves from when it is made until `close`."""

    def __init__(self, store: MemoryStore, port: int) -> None:
        hint = "With another --port, any free one is taken."
        self._server = HTTPServer("SPARQL", port=port, max_body_bytes=MAX_CIM_BYTES, port_hint=hint)
        self.store, self.port, self.url = store, self._server.port, self._server.url + SPARQL_PATH
        self._server.start(Router([Route("/{path:path}", self._handle, methods=["GET", "POST"])]))

    def close(self) -> None:
        self._server.close()

    async def _handle(self, request: Request) -> Response:
        try:
            body = await request.body()
        except BodyTooLarge as error:
            return PlainTextResponse(f"A body has at most {error.limit}. Split it.", error.status_code)
        return await run_in_threadpool(self._answer, request, body)  # a long upload must not hold up a query

    def _answer(self, request: Request, body: bytes) -> Response:
        try:
            return self._serve(request, body)
        except (InputError, SyntaxError, ValueError, OSError, RuntimeError) as error:
            return PlainTextResponse(str(error), HTTPStatus.BAD_REQUEST)

    def _serve(self, request: Request, body: bytes) -> Response:
        kind = media_type(request)
        if request.url.path not in (SPARQL_PATH, "/bigdata/sparql"):
            return PlainTextResponse(f"The endpoint is {SPARQL_PATH}.", HTTPStatus.NOT_FOUND)
        if kind in ("application/xml", "application/rdf+xml"):
            self.store.add(resources_in(parse_xml(body, Path("The body"))))
            return PlainTextResponse("The CIM is added.")
        fields = parse_qs(request.url.query)
        fields |= {_BODY_KEYS[kind]: [body.decode()]} if kind in _BODY_KEYS else parse_qs(body.decode())
        if "query" in fields:
            results = self.store.query(fields["query"][0])
            return Response(json.dumps(results), media_type="application/sparql-results+json")
        if "update" in fields and request.method == "POST":
            self.store.update(fields["update"][0])
            return PlainTextResponse("The update is made.")
        return PlainTextResponse("Send a query, or POST an update or RDF/XML.", HTTPStatus.BAD_REQUEST)

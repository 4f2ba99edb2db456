"""The routes."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any
from urllib.parse import unquote

import orjson
from fastapi import FastAPI, HTTPException, Request, Response
from pydantic_core import from_json, to_json
from starlette.requests import ClientDisconnect

from me.derms import views
from me.derms.commands import values_in
from me.derms.connection import Harness
from me.derms.http import schemas
from me.derms.http.keys import Keys
from me.derms.http.mailbox import Mailbox, PostedObservation
from me.derms.http.outcomes import outcomes
from me.errors import InputError
from me.files.text import decode
from me.hosting.gate import BodyTooLarge
from me.inputs.control_keys import MAX_POWER_W
from me.inputs.source import ReportingSource
from me.inputs.water_heater_files import parse_power
from me.phrases import quote
from me.record.http_exchanges import exchange_of

_REPORT = 'Send {"p_w": W, "q_var": var}, or either of the two.'
_PROBLEMS = {
    400: "The body cannot be read.",
    401: "The token is missing or wrong.",
    403: "The request came from a web page, or through another host name.",
    404: "There is no such DER.",
    409: "The run was broken off, or the DER takes no reports.",
    413: "The body is too large.",
    422: "The body or the query has the wrong form.",
}
_SITE_KEYS, _OBSERVATION_KEYS = Keys(views.Site), Keys(views.Observation, schemas.ALWAYS_OBSERVED)
_ELEMENT = {
    "parameters": [
        {
            "name": "element",
            "in": "query",
            "required": True,
            "description": "One of the site's elements.",
            "schema": {"type": "string"},
        }
    ]
}
_LOCATIONS = {
    "parameters": [
        {
            "name": "at",
            "in": "query",
            "description": "A bus, a bus and phase, or a group; may be repeated. Left out, the buses that have a DER.",
            "schema": {"type": "array", "items": {"type": "string"}},
        }
    ]
}
_HEATER = {
    "parameters": [
        {
            "name": "heater",
            "in": "query",
            "description": "The whole query is the heater's name, as in /der?DER00001_Bus632.",
            "schema": {"type": "string"},
        }
    ],
    "requestBody": {"required": True, "content": {"text/plain": {"schema": {"type": "string"}, "example": "P,4500"}}},
}


def build_app(harness: Harness, mailbox: Mailbox) -> FastAPI:
    app = FastAPI(
        title="Modeling Environment",
        version="1",
        description="A DERMS reads the site once, and then posts a step for each observation. Positive power is drawn.",
        responses={status: {"model": schemas.Problem, "description": text} for status, text in _PROBLEMS.items()},
        redoc_url=None,
        redirect_slashes=False,
    )
    reader = _RequestReader(harness, mailbox)

    @app.post(
        "/v1/step",
        response_model=schemas.Observation,
        openapi_extra=schemas.body_of(schemas.Commands) | _OBSERVATION_KEYS.openapi,
    )
    async def step(request: Request) -> Response:
        """Send commands and get the next observation. In a fast run, this is what moves time on."""
        sent, keys = await reader.commands(request), reader.keys(request, _OBSERVATION_KEYS)
        _arrived(await mailbox.current())
        commands, refusals = harness.reader.read(sent)
        if refusals:
            exchange_of(request.scope).kind = "refused"
        body = _arrived(await mailbox.step(commands)).json(keys, views.STEPPED)
        return _json(body[:-1] + b',"refused":' + to_json(refusals) + b"}" if refusals else body)

    @app.get("/v1/site", response_model=schemas.Site, openapi_extra=_SITE_KEYS.openapi)
    async def site(request: Request) -> Response:
        """The DERs, groups, buses, customers and elements, which do not change during a run."""
        return _json(to_json({key: harness.site[key] for key in reader.keys(request, _SITE_KEYS)}))

    @app.get("/v1/below", response_model=schemas.Below, openapi_extra=_ELEMENT)
    async def below(request: Request) -> Response:
        """The buses that have their supply through an element."""
        if len(named := request.query_params.getlist("element")) != 1:
            raise reader.refusal(422, "Name one element, as in /v1/below?element=line.632-633.")
        try:
            return _json(to_json({"buses": harness.site.below(named[0])}))
        except InputError as error:
            raise reader.refusal(422, str(error)) from None

    @app.get("/v1/linear-model", response_model=schemas.LinearModel, openapi_extra=_LOCATIONS)
    def linear_model(request: Request) -> Response:
        """How voltages and the feeder head's power move with each DER's power."""
        try:
            model = harness.site.linear_model(request.query_params.getlist("at") or None)
        except InputError as error:
            raise reader.refusal(422, str(error)) from None
        return _json(to_json(model, fallback=lambda array: array.tolist()))

    @app.get("/v1/observation", response_model=schemas.Observation, openapi_extra=_OBSERVATION_KEYS.openapi)
    async def observation(request: Request) -> Response:
        """The current observation."""
        keys = reader.keys(request, _OBSERVATION_KEYS)
        return _json(_arrived(await mailbox.poll()).json(keys, views.POLLED))

    @app.post("/v1/commands", response_model=schemas.Outcomes, openapi_extra=schemas.body_of(schemas.Commands))
    async def commands(request: Request) -> Response:
        """Send commands without waiting for a step. They are held against the DERs' limits as those are now."""
        sent = await reader.commands(request)
        now = _arrived(await mailbox.current()).observation
        if now.done:
            raise HTTPException(409, "The run is over.")
        taken, refusals = harness.reader.read(sent)
        if taken:
            mailbox.deliver(taken)
        return _json(to_json({"commands": outcomes(sent, refusals, harness, now)}))

    @app.post("/v1/log", response_model=schemas.Outcome, openapi_extra=schemas.body_of(schemas.Log))
    async def log(request: Request) -> Response:
        """Keep figures of the DERMS's own at this step. The report draws a chart of them."""
        sent = await reader.json(request)
        if not isinstance(sent, dict) or sent.keys() != {"chart", "values"}:
            raise reader.refusal(422, 'The body must be {"chart": "<title>", "values": {"<name>": number}}.')
        _arrived(await mailbox.current())
        try:
            harness.site.log(sent["chart"], sent["values"])
        except ValueError as error:
            raise reader.refusal(422, f"The figures are not kept: {error}.") from None
        return _json(b'{"status":"applied"}')

    @app.post("/v1/bid", response_model=schemas.Outcome, openapi_extra=schemas.body_of(schemas.Bid))
    async def bid(request: Request) -> Response:
        """Answer the price forecast with a forecast of demand."""
        sent = await reader.json(request)
        if not isinstance(sent, dict) or sent.keys() != {"begins", "demand_w"}:
            raise reader.refusal(422, 'The body must be {"begins": time, "demand_w": [W, ...]}.')
        _arrived(await mailbox.current())
        try:
            harness.site.bid(sent["begins"], sent["demand_w"])
        except ValueError as error:
            raise reader.refusal(422, f"The bid is not taken: {error}.") from None
        return _json(b'{"status":"applied"}')

    @app.put("/v1/ders/{id:path}", response_model=schemas.Outcome, openapi_extra=schemas.body_of(schemas.Report))
    async def report(id: str, request: Request) -> Response:
        """Report the power of a DER that is emulated elsewhere: one of a source of the type remote or rwh."""
        sent = await reader.json(request)
        try:
            if not (power := values_in(sent, ("p_w", "q_var"), _REPORT)):
                raise ValueError(f"The body has no power. {_REPORT}")
        except ValueError as error:
            raise reader.refusal(422, str(error)) from None
        return reader.report(id, complex(power.get("p_w", 0), power.get("q_var", 0)))

    @app.get("/services", response_class=Response, responses={200: {"content": {"application/xml": {}}}})
    async def services() -> Response:
        """OutputtoGSP.xml as it is now, as in the original Modeling Environment."""
        return Response(harness.network.posted_xml(), media_type="application/xml")

    @app.post("/der", response_model=schemas.Outcome, openapi_extra=_HEATER)
    async def heater(request: Request) -> Response:
        """Set a water heater's power as its file would, as in the original Modeling Environment."""
        text = decode(await reader.body(request))
        name = unquote(request.url.query).removeprefix("heater=").removesuffix("=").removesuffix(".csv")
        try:
            power = parse_power(text[:1000]).value
        except ValueError as error:
            raise reader.refusal(422, f"The body {error}") from None
        if len(text) > 1000 or abs(power) > MAX_POWER_W:
            raise reader.refusal(422, "The body is too long, or its power too large.")
        der, marker, bus = name.lower().rpartition("_bus")
        return reader.report(der, power, bus) if marker else reader.report(name, power)

    return app


class _RequestReader:
    """The reader of requests. Whatever it turns down is also an event."""

    def __init__(self, harness: Harness, mailbox: Mailbox) -> None:
        self._harness, self._mailbox = harness, mailbox

    def refusal(self, status: int, detail: str) -> HTTPException:
        self._harness.reader.refuse("DERMS", f"A request is refused with {status}: {detail}")
        return HTTPException(status, detail)

    def keys(self, request: Request, of: Keys) -> tuple[str, ...]:
        try:
            return of.chosen(request.query_params.getlist("keys"))
        except ValueError as error:
            raise self.refusal(422, str(error)) from None

    async def body(self, request: Request) -> bytes:
        try:
            return await request.body()
        except ClientDisconnect:
            raise self.refusal(400, "The connection closed before the body was whole.") from None
        except BodyTooLarge as error:
            raise self.refusal(413, f"{error.detail} Send only what changed.") from None

    async def json(self, request: Request) -> Any:
        body = await self.body(request)
        with suppress(orjson.JSONDecodeError):  # twice as fast, but one NaN must not cost a message its other commands
            return orjson.loads(body)
        try:
            return from_json(body.removeprefix(b"\xef\xbb\xbf") or b"{}", allow_inf_nan=True)
        except ValueError as error:
            raise self.refusal(400, f"The body is not JSON: {error}.") from None

    async def commands(self, request: Request) -> Mapping[str, Any]:
        sent = await self.json(request)
        if (
            not isinstance(sent, dict)
            or sent.keys() - {"commands"}
            or not isinstance(sent.get("commands", {}), dict | None)
        ):
            raise self.refusal(422, 'The body must be {"commands": {"<DER id>": {"p_w": W, "q_var": var}}}.')
        return sent.get("commands") or {}

    def report(self, der: str, power: complex, bus: str | None = None) -> Response:
        identification = self._harness.identification
        position = identification.positions.get(der.lower())
        if position is None:
            raise self.refusal(404, f"There is no DER {quote(der)}. Declare it in a source of the type remote or rwh.")
        source, own_position = identification.source_of(position)
        if not isinstance(source, ReportingSource):
            raise self.refusal(409, f"{quote(der)} is simulated by ME, and takes no reports. Send it a command.")
        if bus not in (None, identification.der_ems[position].bus, source.ders()[own_position].location.lower()):
            raise self.refusal(404, f"{quote(der)} is at bus {identification.der_ems[position].bus}, not {quote(bus)}.")
        self._mailbox.deliver(partial(source.report, own_position, power))
        self._mailbox.deliver(partial(self._harness.reader.on_report, position, power))
        return _json(b'{"status":"applied"}')


def _arrived(posted: PostedObservation | None) -> PostedObservation:
    if posted is None:
        raise HTTPException(409, "The run was broken off.")
    return posted


def _json(body: bytes) -> Response:
    return Response(body, media_type="application/json")

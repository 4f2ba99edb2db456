"""What the VTN knows, and its answer to each message. Clients pull; none is ever called."""

import dataclasses
import itertools
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from lxml import etree
from openleadr.messaging import XML_SCHEMA, create_message

from me.derms.views import ServiceView
from me.files.xml_file import Element, name_of
from me.phrases import quote
from me.protocols.clock import TimeMap
from me.protocols.openadr.events import Event, text
from me.protocols.protocol import ProtocolContext

VTN_ID = "ME"

Reply = tuple[str, dict[str, Any]]  # the type of a message, and its content

_MOST_CLIENTS = 10_000
_PROFILES = [{"profile_name": "2.0b", "transports": [{"transport_name": "simpleHttp"}]}]
_NOT_ALLOWED, _INVALID_ID, _OUT_OF_SEQUENCE, _NOT_REGISTERED = 451, 452, 450, 463
_WITHOUT_CLIENT = ("oadrQueryRegistration", "oadrCreatePartyRegistration")


class Malformed(Exception):
    """A request that is no OpenADR message."""


class _Refused(Exception):
    """A message that gets an OpenADR error code."""

    def __init__(self, code: int, cause: str) -> None:
        super().__init__(cause)
        self.code = code


class Answered(NamedTuple):
    """The answer to a message, and what the record needs to know of both."""

    body: bytes
    ven: str | None  # its name, if it is registered
    request: str  # the type of the message, as is the next
    reply: str = ""
    error_code: int | None = None


@dataclass
class _Client:
    """A registered VEN, with what it was sent and has answered."""

    id: str
    name: str
    sent: dict[str, tuple[int, str]] = field(default_factory=dict)  # by event: its modification and status
    answers: dict[str, str] = field(default_factory=dict)  # by event


class VTN:
    """The virtual top node: the grid operator's end of OpenADR."""

    def __init__(self, context: ProtocolContext, poll_s: int) -> None:
        self._context, self._poll_s = context, poll_s
        self._lock = threading.Lock()
        self._time, self._times = 0.0, TimeMap()
        self._events: dict[str, Event] = {}  # all that have been posted, by tag
        self._current: list[str] = []
        self._clients: dict[str, _Client] = {}
        self._numbers = itertools.count(1)
        self._with_client: dict[str, Callable[[_Client, Element], Reply]] = {
            "oadrPoll": self._poll,
            "oadrRequestEvent": lambda client, request: self._distribute(client, _field(request, "replyLimit")),
            "oadrCreatedEvent": self._take_answers,
            "oadrCreateOpt": self._take_opt,
            "oadrCancelOpt": self._cancel_opt,
            "oadrCancelPartyRegistration": self._unregister,
            "oadrRegisterReport": lambda *_: ("oadrRegisteredReport", {"report_requests": []}),
            "oadrCreatedReport": lambda *_: ("oadrResponse", {}),
        }

    def show(self, time: float, services: Sequence[ServiceView], times: TimeMap) -> None:
        """A service that is gone before the end of its window has been cancelled."""
        with self._lock:
            self._time, self._times, posted = time, times, {service.tag: service for service in services}
            for tag in self._current:
                if tag not in posted and time < (old := self._events[tag]).service.ends:
                    self._events[tag] = dataclasses.replace(
                        old, created=time, modification=old.modification + 1, cancelled=True
                    )
            for tag, service in posted.items():
                known = self._events.get(tag)
                if known is None or not known.shows(service):
                    self._events[tag] = Event(service, time, known.modification + 1 if known else 0)
            self._current = list(posted)

    def answer(self, body: bytes) -> Answered:
        request = _message_in(body)
        kind, ven_id = name_of(request), _field(request, "venID")
        if kind == "oadrResponse":  # it acknowledges, and is not answered in turn
            return Answered(b"", self._name(ven_id), kind)
        response = {
            "response_code": 200,
            "response_description": "OK",
            "request_id": text(_field(request, "requestID")),
        }
        with self._lock:
            ven, error_code = self._name(ven_id), None
            try:
                reply, content = self._reply(kind, ven_id, request)
            except _Refused as refusal:
                self._context.event("refused", "DERMS", f"{kind} is refused with {refusal.code}: {refusal}.")
                response |= {"response_code": refusal.code, "response_description": text(refusal)}
                (reply, content), error_code = _refusing(kind, request), refusal.code
            shared = {"response": response, "vtn_id": VTN_ID, "ven_id": text(ven_id)}
            shared["request_id"] = f"request-{next(self._numbers)}"
            ven = self._name(content.get("ven_id")) or ven
        return Answered(str(create_message(reply, **shared | content)).encode(), ven, kind, reply, error_code)

    def _name(self, ven_id: str | None) -> str | None:
        client = self._clients.get(ven_id or "")
        return client.name if client else None

    def _reply(self, kind: str, ven_id: str, request: Element) -> Reply:
        if kind in _WITHOUT_CLIENT:
            return self._register(request) if kind == _WITHOUT_CLIENT[1] else _registration(None, self._poll_s)
        if kind not in self._with_client:
            raise _Refused(_NOT_ALLOWED, "this VTN does not take that message")
        if not ven_id:  # a cancellation need only name its registration
            ven_id = _field(request, "registrationID").removeprefix("registration-")
        if ven_id not in self._clients:
            if kind == "oadrPoll":  # as a client does that is left over from the run before
                return "oadrRequestReregistration", {}
            raise _Refused(_NOT_REGISTERED, f"the VEN {quote(ven_id)} has not registered")
        return self._with_client[kind](self._clients[ven_id], request)

    def _register(self, request: Element) -> Reply:
        wanted = (_field(request, f"oadr{name}") for name in ("ProfileName", "TransportName", "HttpPullModel"))
        if tuple(wanted) not in [("2.0b", "simpleHttp", pulls) for pulls in ("", "true", "1")]:
            raise _Refused(_NOT_ALLOWED, "this VTN has only the profile 2.0b, over simpleHttp, in the pull model")
        ven_id = _field(request, "venID") or f"ven-{next(self._numbers)}"
        if len(self._clients) >= _MOST_CLIENTS and ven_id not in self._clients:
            raise _Refused(_NOT_ALLOWED, f"this VTN already has {_MOST_CLIENTS:,} clients")
        client = self._clients[ven_id] = _Client(ven_id, (_field(request, "oadrVenName") or ven_id)[:200])
        self._context.event("registered", client.name, f"{client.name} has registered by OpenADR.")
        return _registration(client, self._poll_s)

    def _unregister(self, client: _Client, request: Element) -> Reply:
        del self._clients[client.id]
        self._context.event("unregistered", client.name, f"{client.name} has cancelled its registration.")
        return "oadrCanceledPartyRegistration", {"registration_id": text(_field(request, "registrationID"))}

    def _versions(self, client: _Client) -> dict[str, tuple[int, str]]:
        """The current events, the active first, and once each those that were cancelled after it heard of them."""
        cancelled = [tag for tag, sent in client.sent.items() if self._events[tag].cancelled and sent[1] != "cancelled"]
        events = sorted((self._events[tag] for tag in self._current + cancelled), key=lambda each: each.service.begins)
        return {each.service.tag: (each.modification, each.status(self._time)) for each in events}

    def _poll(self, client: _Client, request: Element) -> Reply:
        if self._versions(client).items() <= client.sent.items():
            return "oadrResponse", {}
        reply, content = self._distribute(client, "")
        return reply, content | {"response": None}  # it answers no request for events

    def _distribute(self, client: _Client, limit: str) -> Reply:
        client.sent = dict(itertools.islice(self._versions(client).items(), int(limit) if limit else None))
        return "oadrDistributeEvent", {
            "events": [self._events[tag].payload(self._time, self._times) for tag in client.sent]
        }

    def _take_answers(self, client: _Client, request: Element) -> Reply:
        refusals = []
        for answer in request.iter("{*}eventResponse"):
            try:
                self._note_answer(client, answer)
            except _Refused as refusal:
                refusals.append(refusal)
        if refusals:
            raise refusals[0]
        return "oadrResponse", {}

    def _note_answer(self, client: _Client, answer: Element) -> None:
        tag, modification = _field(answer, "eventID"), int(_field(answer, "modificationNumber"))
        if tag not in self._events:
            raise _Refused(_INVALID_ID, f"there is no event {quote(tag)}")
        if modification > (event := self._events[tag]).modification:
            raise _Refused(_OUT_OF_SEQUENCE, f"{tag} has no modification {modification}")
        way, code = "in" if _field(answer, "optType") == "optIn" else "out", _field(answer, "responseCode")
        about = "the cancellation of " * (event.cancelled and modification == event.modification) + event.service.name
        said = f"{client.name} opts {'in to' if way == 'in' else 'out of'} {about}"
        said += f", with the code {code}" if code and not code.startswith("2") else ""
        if client.answers.get(tag) != said:  # clients repeat their answers to all events whenever one changes
            client.answers[tag] = said
            self._context.event(f"opt_{way}", tag, f"{said} (modification {modification}).")

    def _take_opt(self, client: _Client, request: Element) -> Reply:
        if _field(request, "eventID"):
            self._note_answer(client, request)
        else:
            way = "in" if _field(request, "optType") == "optIn" else "out"
            reason = quote(_field(request, "optReason"))
            self._context.event(f"opt_{way}", client.name, f"{client.name} opts {way} by a schedule, for {reason}.")
        return "oadrCreatedOpt", {"opt_id": text(_field(request, "optID"))}

    def _cancel_opt(self, client: _Client, request: Element) -> Reply:
        opt_id = _field(request, "optID")
        self._context.event("opt_cancelled", client.name, f"{client.name} takes back its opt {quote(opt_id)}.")
        return "oadrCanceledOpt", {"opt_id": text(opt_id)}


def _message_in(body: bytes) -> Element:
    try:
        root = etree.fromstring(body, etree.XMLParser(resolve_entities=False, no_network=True, remove_comments=True))
        if root.getroottree().docinfo.doctype:
            raise Malformed("it has a DOCTYPE")
        XML_SCHEMA.assertValid(root)
    except etree.Error as error:
        raise Malformed(f"it is not valid OpenADR 2.0b: {str(error)[:400]}") from None
    message = root.find("{*}oadrSignedObject/*") if name_of(root) == "oadrPayload" else None
    if message is None:
        raise Malformed("it has no message within an oadrPayload")
    return message


def _field(element: Element, name: str) -> str:
    """The outermost of that name, since a target may name a VEN too. openleadr's reader would turn "007" into 7."""
    return str(element.findtext(f"{{*}}{name}") or element.findtext(f".//{{*}}{name}") or "").strip()


def _registration(client: _Client | None, poll_s: int) -> Reply:
    ids = {"ven_id": client and text(client.id), "registration_id": client and text(f"registration-{client.id}")}
    return "oadrCreatedPartyRegistration", ids | {"profiles": _PROFILES, "requested_oadr_poll_freq": f"PT{poll_s}S"}


def _refusing(kind: str, request: Element) -> Reply:
    """An error comes in the message that would have been the answer."""
    opt = {"opt_id": text(_field(request, "optID"))}
    replies: dict[str, Reply] = {
        "oadrCreatePartyRegistration": ("oadrCreatedPartyRegistration", {"ven_id": None, "profiles": _PROFILES}),
        "oadrCancelPartyRegistration": ("oadrCanceledPartyRegistration", {}),
        "oadrRequestEvent": ("oadrDistributeEvent", {"events": []}),
        "oadrCreateOpt": ("oadrCreatedOpt", opt),
        "oadrCancelOpt": ("oadrCanceledOpt", opt),
        "oadrRegisterReport": ("oadrRegisteredReport", {}),
        "oadrUpdateReport": ("oadrUpdatedReport", {}),
    }
    return replies.get(kind, ("oadrResponse", {}))

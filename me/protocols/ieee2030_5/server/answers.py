"""The server's answer to each request, whatever has carried it."""

import re
from collections.abc import Mapping
from datetime import tzinfo
from typing import NamedTuple

from py20305.models.sep import sep

from me.phrases import quote
from me.protocols.ieee2030_5.codes import Status
from me.protocols.ieee2030_5.messages import MEDIA_TYPE, Fields, Message, Unreadable, received, to_bytes, write
from me.protocols.ieee2030_5.server.directory import Directory
from me.protocols.ieee2030_5.server.resources import NotFound, Page, Resource, Resources
from me.protocols.ieee2030_5.server.submissions import (
    BAD_FORMAT,
    Action,
    Caller,
    OnReading,
    Refused,
    Submissions,
    Witness,
)

MOST_BYTES = 2**20
_MOST_KEPT = 50_000  # written resources


class Request(NamedTuple):
    """A request of a client whose certificate descends from the authority."""

    caller: Caller
    method: str
    path: str
    query: Mapping[str, str]
    media_type: str = MEDIA_TYPE
    body: bytes | None = b""  # None if it is too large


class Answer(NamedTuple):
    """An HTTP response."""

    status: int
    body: bytes = b""
    headers: Mapping[str, str] | None = None


class Answers:
    """The function sets of the server."""

    def __init__(self, directory: Directory, zone: tzinfo, witness: Witness, on_reading: OnReading) -> None:
        self._directory, self._zone, self._witness, self._on_reading = directory, zone, witness, on_reading
        self._written: dict[tuple[str, str, Page], tuple[Fields, bytes]] = {}  # most polls get the same as the last

    def knows(self, lfdi: str) -> bool:
        return lfdi in self._directory.clients or self._directory.in_band

    def to(self, request: Request) -> Answer:
        """A client that is not on the server's list gets 404 for everything, and so learns nothing."""
        with self._directory.lock:
            try:
                if not self.knows(request.caller.lfdi):
                    raise Refused(404, "ME does not know its certificate. Give its LFDI a device, under lfdis")
                return self._to(request)
            except NotFound:
                return self._refuse(request, Refused(404, "this client has no such resource"))
            except Refused as refusal:
                return self._refuse(request, refusal)

    def _to(self, request: Request) -> Answer:
        resources = Resources(self._directory, request.caller.lfdi, self._zone)
        submissions = Submissions(self._directory, resources, request.caller, self._witness, self._on_reading)
        allowed = submissions.allowed(request.path)
        if request.method in allowed:
            return self._submit(request, allowed[request.method])
        page, methods = _page(request.query), [*allowed, "GET", "HEAD"]
        try:
            resource = resources.get(request.path, page)
        except NotFound:
            if "PUT" in allowed and request.method in methods:  # a client looks whether it has yet to send this
                return Answer(404)
            if not allowed:
                raise
            resource, methods = b"", [*allowed]
        if request.method not in methods:
            refusal = self._refuse(request, Refused(405, f"that address takes only {', '.join(methods)}"))
            return refusal._replace(headers={"Allow": ", ".join(methods)})
        if isinstance(resource, bytes):
            return Answer(200, resource)
        if request.method == "GET":
            note_fetched(resource, self._directory.now())
        return Answer(200, self._write((request.caller.lfdi, request.path, page), resource))

    def _write(self, key: tuple[str, str, Page], resource: Resource) -> bytes:
        if key not in self._written or self._written[key][0] != resource.fields:
            if len(self._written) >= _MOST_KEPT:
                self._written.clear()
            self._written[key] = resource.fields, write(resource.model, resource.fields)
        return self._written[key][1]

    def _submit(self, request: Request, action: Action) -> Answer:
        message = breach = None
        try:
            if request.method != "DELETE":
                if request.body is None:
                    raise Refused(413, f"it is larger than {MOST_BYTES:,} bytes", BAD_FORMAT)
                if request.media_type != MEDIA_TYPE:
                    raise Refused(415, f"its Content-Type is not {MEDIA_TYPE}", BAD_FORMAT)
                if (message := received(request.body)).breach:
                    breach, message = _broken(message), _counted(message)
                if message.breach:
                    raise Unreadable(_broken(message))
            done = action(message)
        except Unreadable as error:
            self._judge(request, str(error))
            raise Refused(400, f"it {error}", BAD_FORMAT) from None
        if message:
            self._judge(request, breach)
        return Answer(done.status, headers={"Location": done.location} if done.location else None)

    def _judge(self, request: Request, breach: str | None) -> None:
        who = self._directory.name_of(request.caller.lfdi)
        self._witness.judge("schema", who, breach and f"What {who} sent to {quote(request.path)} {breach}.")

    def _refuse(self, request: Request, refusal: Refused) -> Answer:
        who, cause = self._directory.name_of(request.caller.lfdi), str(refusal)
        asked = f"{request.method[:20]} {quote(request.path)} of {who}"
        self._witness.event(
            "refused", who, f"{asked} is refused with {refusal.status}: {cause}{'.' * (cause[-1] != '?')}"
        )
        return Answer(refusal.status, write(sep.Error, {"reason_code": refusal.reason}))


def note_fetched(resource: Resource, now: float) -> None:
    for control in resource.controls:
        if control.status(now)[0] <= Status.ACTIVE:
            control.fetched_at = control.fetched_at or now
        else:
            control.fetched_over_at = control.fetched_over_at or now


def _broken(message: Message) -> str:
    return f"is a{'n' * (message.name[0] in 'AEIO')} {message.name} that breaks the schema: {message.breach}"


def _counted(message: Message) -> Message:
    """A list that lacks only its counts is still a breach, but is taken: they serve paging, and it comes whole."""
    lacking = {"all", "results"} - set(message.root.attrib)
    if not (lacking and message.name.endswith("List")):
        return message
    message.root.attrib.update(dict.fromkeys(lacking, str(len(message.root))))
    return received(to_bytes(message.root))


def _page(query: Mapping[str, str]) -> Page:
    names = {"s": "start", "l": "limit", "a": "after"}
    for key in (key for key in names if key in query and not re.fullmatch("[0-9]{1,18}", query[key])):
        raise Refused(400, f"{key} in its query is not a whole number", BAD_FORMAT)
    return Page(**{name: int(query[key]) for key, name in names.items() if key in query})

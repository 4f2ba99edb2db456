"""The keys of an entry of `grid_operator.services`, and the request that they make before and after each change."""

from dataclasses import replace
from typing import Annotated, Any, NamedTuple, cast

from pydantic import ConfigDict, Field, create_model

from me.files.parts import Family, Part, arguments_of
from me.files.settings import Duration, Moment, PositiveDuration, Settings
from me.files.yaml_file import Document, KeyPath
from me.findings import Findings
from me.services import NAMED_KINDS
from me.services.request import Request
from me.services.service import ANOTHER_SERVICE

AMENDING = {"changes", "cancelled"}  # a user's class that has an argument of such a name keeps it


class Change(Settings):
    """An entry of `changes`. Its further keys are those of the service's kind."""

    model_config = ConfigDict(extra="allow")

    time: Moment
    begins: Moment | None = None
    duration: PositiveDuration | None = None
    price: float | None = None

    def given(self) -> dict[str, Any]:
        """The keys that it replaces. An empty key of the kind's own counts, since it can lift a bound."""
        shared = self.model_dump(include={"begins", "duration", "price"}, exclude_none=True)
        return shared | (self.model_extra or {})


class ServiceKeys(Settings):
    """The keys of a listed service that do not depend on its kind."""

    name: Annotated[str, Field(min_length=1)] | None = None
    group: str | None = None
    begins: Moment = 0.0
    duration: PositiveDuration | None = None  # left out, until the run ends
    notice: Duration = 0.0  # by which it is posted before it begins
    price: float = 0.0
    changes: list[Change] = Field(default_factory=list)
    cancelled: Moment | None = None


class Listing(NamedTuple):
    """What a listed service has beside its first request."""

    keys: ServiceKeys
    changed: list[Part[Request]]  # the service after each change, with its ServiceKeys as `shared`
    cancelled_place: str


class _Requests(Family[Request]):
    """The kinds of service. The `shared` of each part is a Listing."""

    def build(self, entry: Any, document: Document, at: KeyPath, findings: Findings) -> Part[Request] | None:
        amending = AMENDING - self._own_arguments(entry, document)
        fields: dict[str, Any] = {
            name: (field.annotation, field)
            for name, field in ServiceKeys.model_fields.items()
            if name not in AMENDING - amending
        }
        shared = ServiceKeys if amending == AMENDING else create_model("ServiceKeys", __base__=Settings, **fields)
        family: Family[Request] = Family(self.base, self.types, shared=shared)

        def form(keys: Any, at: KeyPath) -> Part[Request] | None:
            part = family.build(keys, document, at, findings)
            return part and replace(part, shared=ServiceKeys.model_construct(**dict(part.shared)))

        if not (first := form(entry, at)):
            return None
        merged = {key: value for key, value in entry.items() if key not in amending}
        fixed, changed, resolved = {"type", "name", "group", "notice", *amending}, [], []
        for position, change in enumerate(first.shared.changes):
            here, given = (*at, "changes", position), change.given()
            if refused := [key for key in given if key in fixed]:
                hint = "Put it beside the service's type." if refused[0] in amending else ANOTHER_SERVICE
                findings.error(f"{document.place((*here, refused[0]))}: a change cannot have this key. {hint}")
                return None
            if not given:
                findings.error(f"{document.place(here)}: this changes nothing. Add the keys that take a new value.")
                return None
            if not (part := form(merged := merged | given, here)):
                return None
            changed.append(part)
            resolved.append({"time": change.time} | {key: part.settings.get(key) for key in given})
        settings = first.settings | ({"changes": resolved} if resolved else {})
        return replace(
            first, settings=settings, shared=Listing(first.shared, changed, document.place((*at, "cancelled")))
        )

    def _own_arguments(self, entry: Any, document: Document) -> set[str | None]:
        """Those of the entry's class, if they can matter. Building the entry reports the errors that are met here."""
        if isinstance(entry, dict) and isinstance(entry.get("type"), str) and AMENDING & entry.keys():
            with (unheard := Findings()).collect():
                _, cls = self._find(entry["type"], document.folder, "", unheard)
                return {field.alias for field in arguments_of(cast(type, cls), "").model_fields.values()}
        return set()


REQUESTS = _Requests(Request, {cls.kind: f"{cls.__module__}:{cls.__name__}" for cls in NAMED_KINDS})

"""The bodies of the routes, as OpenAPI describes them. The routes read and write JSON without these, for speed."""

import inspect
from functools import cache, reduce
from operator import or_
from types import UnionType
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, create_model

from me.arrays import Floats, Indices
from me.derms import views
from me.derms.records import Lazy, Record
from me.devices.fields import ControlFields, PowerFields
from me.fields import Flag, Number, Text, fields_of

_IN_JSON: dict[Any, Any] = {Number: float, Flag: bool, Text: str, Indices: list[int]}
_IN_JSON[Floats] = list[float] | list[list[float]]


@cache
def _model_of(declared: type, name: str = "") -> Any:
    """From the fields that a class declares."""
    fields: dict[str, Any] = {}
    for key, (annotation, about) in fields_of(declared).items():
        text, in_json = about.meaning + (f" Unit: {about.unit}." if about.unit else ""), _in_json(annotation)
        fields[key] = (
            (in_json if about.always else in_json | None),
            Field(... if about.always else None, description=text),
        )
    config = ConfigDict(extra="allow" if declared is views.ServiceView else "ignore")
    name = name or declared.__name__.removesuffix("View")
    return create_model(name, __doc__=inspect.getdoc(declared), __config__=config, **fields)


def _in_json(annotation: Any) -> Any:
    if annotation in _IN_JSON:
        return _IN_JSON[annotation]
    if origin := get_origin(annotation):
        arguments = tuple(map(_in_json, get_args(annotation)))
        return reduce(or_, arguments) if origin is UnionType else origin[arguments]
    return _model_of(annotation) if issubclass(annotation, Record | Lazy) else annotation


LinearModel = _model_of(views.LinearModel)
Command = _model_of(ControlFields, "Command")
Report = create_model("Report", **dict.fromkeys(fields_of(PowerFields), (float | None, None)))  # type: ignore[call-overload]
ALWAYS_OBSERVED = ("time", "done")


class Site(_model_of(views.Site)):  # type: ignore[misc]
    """What a DERMS is told once. It has every key but elements, unless the parameter keys names others."""

    model_config = ConfigDict(json_schema_extra={"required": []})


class Observation(_model_of(views.Observation)):  # type: ignore[misc]
    """What a DERMS is told at each step. It has every key but elements, unless the parameter keys names others."""

    model_config = ConfigDict(json_schema_extra={"required": list(ALWAYS_OBSERVED)})

    refused: dict[str, str] | None = Field(None, description="Why commands of this request were refused, if any were.")


class Commands(BaseModel):
    """A message to DERs."""

    commands: dict[str, Command | list[Command | None] | None] = Field(  # type: ignore[valid-type]
        {}, description="By DER id: one control, or several in turn. null gives a DER back to its own control."
    )


class Below(BaseModel):
    """What an element feeds."""

    buses: list[str] = Field(description="Empty if the element is open, has no supply or is in a loop.")


class Log(BaseModel):
    """Figures of the DERMS's own."""

    chart: str = Field(description="Its title, with the unit.")
    values: dict[str, float | None] = Field(description="By the name of each line.")


class Bid(BaseModel):
    """A forecast of demand."""

    begins: float = Field(description="The start of one of the market's intervals, such as the forecast's `begins`.")
    demand_w: list[float] = Field(description="What the whole feeder will draw in each interval from then.")


class Outcome(BaseModel):
    """What becomes of one command or request."""

    status: Literal["applied", "clipped", "refused"]
    reason: str | None = None


class Outcomes(BaseModel):
    """What becomes of each command of a message."""

    commands: dict[str, Outcome]


class Problem(BaseModel):
    """Why a request is turned down."""

    detail: str


def body_of(model: type[BaseModel]) -> dict[str, Any]:
    """The OpenAPI request body for a model, with the models within it written out."""
    schema = model.model_json_schema()
    definitions = schema.pop("$defs", {})

    def inlined(part: Any) -> Any:
        if isinstance(part, dict):
            return (
                definitions[part["$ref"].rpartition("/")[2]]
                if "$ref" in part
                else {k: inlined(v) for k, v in part.items()}
            )
        return [inlined(each) for each in part] if isinstance(part, list) else part

    return {"requestBody": {"required": True, "content": {"application/json": {"schema": inlined(schema)}}}}

"""The types that settings are made of, and their check against what a user wrote."""

import copy
import os
import shlex
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails

from me.files.copies import mirrored
from me.files.times import parse_duration, parse_moment, parse_time
from me.files.yaml_file import Document, KeyPath
from me.findings import Findings
from me.phrases import quote, short_path, suggest

SETTINGS_CONFIG = ConfigDict(extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True)

_folder: ContextVar[Path] = ContextVar("folder of the file whose settings are being checked")
file_zone: ContextVar[tzinfo] = ContextVar("zone of that file's times", default=UTC)


class Settings(BaseModel):
    """A set of a scenario's keys. An unknown key is an error."""

    model_config = SETTINGS_CONFIG


def _from_text(parse: Callable[[str], float]) -> BeforeValidator:
    def validate(value: Any) -> float:
        try:
            return parse(str(value))
        except ValueError as error:
            raise ValueError(f"{quote(value)} {error}") from None

    return BeforeValidator(validate)


def _beside_file(path: Path) -> Path:
    if "\x00" in str(path):
        raise ValueError("the path holds a NUL character.")
    folder = _folder.get(Path.cwd())
    path = Path(os.path.expanduser(path))  # noqa: PTH111 - Path.expanduser raises for an unknown user
    path = mirrored(path)
    if not os.path.exists(folder / path):  # noqa: PTH110 - Path.exists raises for an overlong name
        path = Path(str(path).replace("\\", "/"))
    return Path(os.path.realpath(folder / path))


def _existing(path: Path) -> Path:
    if not os.path.exists(path):  # noqa: PTH110
        beside = [entry.name for entry in path.parent.iterdir()] if os.path.isdir(path.parent) else []  # noqa: PTH112
        hint = suggest(path.name, beside, "Paths are relative to the scenario file.")
        raise ValueError(f"{short_path(path)} does not exist. {hint}")
    return path


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{quote(name)} is not a time zone. Use an IANA name, such as America/Los_Angeles.") from None
    return name


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _words(command: Any) -> Any:
    return shlex.split(command) if isinstance(command, str) else command


Duration = Annotated[float, _from_text(parse_duration), Field(ge=0)]
PositiveDuration = Annotated[float, _from_text(parse_duration), Field(ge=0.001)]
Time = Annotated[float, _from_text(lambda text: parse_time(text, file_zone.get()))]
# A time, or a duration after the start: see Clock.moment.
Moment = Annotated[float, _from_text(lambda text: parse_moment(text, file_zone.get()))]
RelativePath = Annotated[Path, AfterValidator(_beside_file)]
InputPath = Annotated[RelativePath, AfterValidator(_existing)]
TimeZone = Annotated[str, AfterValidator(_known_zone)]
ONE_OR_MORE = BeforeValidator(_listed)  # a list, of which a single entry may stand by itself
Locations = Annotated[list[str], ONE_OR_MORE]
Names = Annotated[list[str], BeforeValidator(_listed), Field(min_length=1, max_length=2)]
Command = Annotated[list[str], BeforeValidator(_words), Field(min_length=1)]  # no shell reads it

M = TypeVar("M", bound=BaseModel)
_UNKNOWN_KEY = ("extra_forbidden", "unexpected_keyword_argument")


def check_settings(
    model: type[M], data: Any, document: Document, at: KeyPath, findings: Findings, beside: Sequence[str] = ()
) -> tuple[M | None, set[KeyPath]]:
    """Check `data`, which stands at `at` in the document, and note every error.

    Invalid keys are then left out, so that the files which the other keys name can still be checked. Returns what is
    left, or None if that is not enough, and the keys that were left out. The keys `beside` may stand there too.
    """
    data = copy.deepcopy(data)
    dropped: set[KeyPath] = set()
    token, zone_token = _folder.set(document.folder), file_zone.set(document.zone)
    try:
        _remove_nulls(model, data, {key[-1] for key in document.overridden if key and key[:-1] == at})
        for attempt in range(2):
            try:
                return model.model_validate(data), dropped
            except ValidationError as error:
                if attempt:
                    break
                invalid: dict[KeyPath, ErrorDetails] = {}
                for details in error.errors():  # a value that fits no member of a union has an error for each
                    invalid.setdefault(_key_in(data, details), details)
                for key, details in invalid.items():
                    findings.error(f"{document.place(at + key)}: {_explain(model, key, details, beside)}")
                dropped = {_drop(data, key) for key in invalid}
    finally:
        _folder.reset(token)
        file_zone.reset(zone_token)
    return None, dropped


def _remove_nulls(model: type[BaseModel], data: Any, overridden: set[str | int]) -> None:
    """An override of null removes its key, unless null has a meaning there."""
    if not (isinstance(data, dict) and (nulls := {(key,) for key in overridden if data.get(key, "") is None})):
        return
    try:
        model.model_validate(data)
    except ValidationError as error:
        for key in nulls & {_key_in(data, each) for each in error.errors() if each["type"] not in _UNKNOWN_KEY}:
            _drop(data, key)


def _key_in(data: Any, details: ErrorDetails) -> KeyPath:
    """The error's location without the steps that pydantic adds for the members of a union."""
    key: list[str | int] = []
    for step in details["loc"]:
        if (isinstance(data, dict) and step in data) or (isinstance(data, list) and step in range(len(data))):
            key.append(step)
            data = data[step]  # type: ignore[index]
    if details["type"] == "missing" and isinstance(data, dict):
        key.append(details["loc"][-1])
    return tuple(key)


def _drop(data: Any, key: KeyPath) -> KeyPath:
    for depth, step in enumerate(key):
        if not isinstance(data, dict) or step not in data:
            return key[: depth + 1]
        if depth == len(key) - 1 or not isinstance(data[step], dict):
            del data[step]
            return key[: depth + 1]
        data = data[step]
    return key


def _explain(model: type[BaseModel], key: KeyPath, details: ErrorDetails, beside: Sequence[str]) -> str:
    if details["type"] in _UNKNOWN_KEY:
        known = [*_keys_at(model, key[:-1]), *(beside if len(key) == 1 else ())]
        listing = f"The keys here are {', '.join(known)}." if known else "Remove it."
        return f"unknown key. {suggest(str(key[-1]), known, listing)}"
    if details["type"] == "missing":
        return "this key is required. Add it."
    if details["type"] == "value_error":
        return str(details["ctx"]["error"])
    given = "an empty value" if details["input"] is None else quote(details["input"])
    if details["type"] in ("model_type", "dict_type"):
        return f"{given} is not a set of keys. Write `key: value` lines, indented below it."
    if details["type"] == "float_parsing":
        return f"{given} is not allowed. It should be a valid number, with no unit after it."
    if details["type"] == "path_type":
        return f"{given} is not a path."
    return f"{given} is not allowed. {details['msg'].replace('Input should', 'It should')}."


def _keys_at(model: type[BaseModel], key: KeyPath) -> Sequence[str]:
    for step in key:
        if isinstance(step, str):
            inner = _model_in(model.model_fields[step].annotation) if step in model.model_fields else None
            if inner is None:
                return []
            model = inner
    return [field.alias or name for name, field in model.model_fields.items()]


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)

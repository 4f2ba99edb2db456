"""Makes the part that a scenario names by its `type`: one of ME's own, or a user's class."""

import importlib
import inspect
import itertools
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from types import ModuleType, UnionType
from typing import Any, Generic, TypeVar, Union, cast, get_args, get_origin, get_type_hints

from pydantic import BaseModel, ConfigDict, Field, PydanticUserError, create_model

from me.errors import InputError, MEError
from me.files.copies import mirrored
from me.files.settings import SETTINGS_CONFIG, RelativePath, Settings, check_settings
from me.files.text import read_bytes
from me.files.yaml_file import Document, KeyPath
from me.findings import Findings
from me.phrases import quote, short_path, suggest

P = TypeVar("P")

_PACKAGE = Path(__file__).parent.parent
_loads = itertools.count()


@dataclass(frozen=True)
class Key:
    """In an argument's annotation: its name in a scenario, where that is a word which Python keeps for itself."""

    name: str


@dataclass(frozen=True)
class Part(Generic[P]):
    """An object that a scenario names by its `type`."""

    instance: P
    place: str  # where the scenario names it
    settings: dict[str, Any]  # its keys as resolved, `type` among them
    shared: Any = None  # the values of its family's shared keys

    @property
    def is_users(self) -> bool:
        return ":" in self.settings["type"]

    @property
    def name(self) -> str:
        """Its type, or the name of a user's class."""
        return str(self.settings["type"]).rpartition(":")[2]

    def call(self, method: str) -> str:
        """How a message names one of its methods."""
        return f"{self.place}: {type(self.instance).__name__}.{method}()"


@dataclass(frozen=True)
class Family(Generic[P]):
    """One kind of part: what each descends from, and `module:Class` for the types that ship with ME."""

    base: type[Any]
    types: Mapping[str, str]
    takes_user_classes: bool = True
    extras: Mapping[str, str] | None = None  # by type, the extra that it needs
    shared: type[Settings] = Settings  # the keys that every part takes, and that ME acts on

    def build_all(self, entries: Sequence[Any], document: Document, at: KeyPath, findings: Findings) -> list[Part[P]]:
        """Those of a list's entries that have no errors."""
        parts = (self.build(entry, document, (*at, position), findings) for position, entry in enumerate(entries))
        return [part for part in parts if part]

    def build(self, entry: Any, document: Document, at: KeyPath, findings: Findings) -> Part[P] | None:
        """None if the entry has errors, which are then in `findings`."""
        with findings.collect():
            if not isinstance(entry, dict) or not isinstance(entry.get("type"), str):
                raise InputError(f"{document.place(at)}: this needs a `type`: {self._choices()}.")
            place = document.place((*at, "type"))
            resolved_type, cls = self._find(entry["type"], document.folder, place, findings)
            model = cls if issubclass(cls, BaseModel) else arguments_of(cast(type, cls), place)
            # A shared key also goes to a class of ME's own that has it, and to a user's that cannot do without it.
            taken = [
                field.alias or name
                for name, field in model.model_fields.items()
                if resolved_type in self.types or field.is_required()
            ]
            shared_keys = [key for key in self.shared.model_fields if key not in taken]
            keys = {key: value for key, value in entry.items() if key not in ("type", *shared_keys)}
            given = {
                key: value for key, value in entry.items() if key in self.shared.model_fields and value is not None
            }
            if cls.__init__ is object.__init__ and keys.keys() & vars(cls).get("__annotations__", {}).keys():
                raise InputError(f"{document.place(at)}: {cls.__name__} takes no arguments. Put @dataclass above it.")
            checked, dropped = check_settings(model, keys, document, at, findings, shared_keys)
            shared, invalid = check_settings(self.shared, given, document, at, findings)
            if checked is None or shared is None or invalid:
                return None
            settings = {"type": resolved_type} | checked.model_dump(mode="json", by_alias=True, fallback=repr)
            instance: Any = checked
            if model is not cls:
                arguments = _given_arguments(checked, keys)
                settings = {key: settings[key] for key in ("type", *arguments)}
                names = {field.alias: field.title for field in model.model_fields.values()}
                arguments = {names.get(key) or key: value for key, value in arguments.items()}
                try:
                    instance = _instance(cls, arguments, document.place(at), resolved_type in self.types)
                except InputError:
                    if dropped and resolved_type in self.types:  # it would only miss a key that has its error
                        return None
                    raise
            settings |= shared.model_dump(mode="json", include=set(given))
            return Part(instance, document.place(at), settings, shared)
        return None

    def _choices(self) -> str:
        own = ["a class of your own as FILE.py:Class"] * self.takes_user_classes
        return ", or ".join([f"one of {', '.join(self.types)}"] * bool(self.types) + own)

    def _find(self, name: str, folder: Path, place: str, findings: Findings) -> tuple[str, type[Any]]:
        resolved = name.strip().lower() if name.strip().lower() in self.types else name.strip()
        home, _, class_name = self.types.get(resolved, resolved).rpartition(":")
        if resolved not in self.types and not (home and self.takes_user_classes):
            hint = suggest(name, self.types, f"Give {self._choices()}.")
            raise InputError(f"{place}: there is no type {quote(name)}. {hint}")
        with blame(f"{place}: loading {home}"):
            if home.lower().endswith(".py"):
                path = (folder / mirrored(Path(home.replace("\\", "/")))).resolve()
                module, resolved = _load_file(path, place, findings), f"{path}:{class_name}"
            else:
                with _importable(folder), _from_extra(resolved, (self.extras or {}).get(resolved), place):
                    module = importlib.import_module(home)
        cls = getattr(module, class_name, None)
        if not isinstance(cls, type):
            classes = [key for key, value in vars(module).items() if isinstance(value, type)]
            hint = suggest(class_name, classes, "Check the name after the colon.")
            raise InputError(f"{place}: {home} has no class {quote(class_name)}. {hint}")
        if resolved not in self.types and not issubclass(cls, self.base):
            raise InputError(f"{place}: {class_name} is not a {self.base.__name__}. Subclass me.{self.base.__name__}.")
        if inspect.isabstract(cls):
            missing = " and ".join(f"{method}()" for method in sorted(vars(cls)["__abstractmethods__"]))
            raise InputError(f"{place}: {class_name} lacks {missing}. Add it to the class.")
        return resolved, cls


def _given_arguments(checked: BaseModel, keys: Mapping[str, Any]) -> dict[str, Any]:
    fields = type(checked).model_fields
    given = {
        fields[name].alias or name: value for name, value in checked if name in checked.model_fields_set & {*fields}
    }
    return {name: value for name, value in given.items() if name in keys} | (checked.model_extra or {})


def _instance(cls: type[Any], arguments: Mapping[str, Any], place: str, is_shipped: bool) -> Any:
    """A class of ME's own refuses its keys with a ValueError that is a whole sentence."""
    with blame(f"{place}: {cls.__name__}"):
        try:
            return cls(**arguments)
        except ValueError as error:
            if is_shipped:
                raise InputError(f"{place}: {error}") from None
            raise


@contextmanager
def blame_all(who: str) -> Iterator[None]:
    """As `blame`, but an error of ME's own that passes through the user's code gets the name too."""
    try:
        with blame(who):
            yield
    except MEError as error:
        if str(error).startswith(who):
            raise
        raise InputError(f"{who} could not go on: {error}") from error


@contextmanager
def blame(who: str) -> Iterator[None]:
    """Turn whatever a user's code raises into one message that names it and its line."""
    try:
        yield
    except MEError:
        raise
    except (Exception, SystemExit) as error:
        raise blamed(who, error) from error


def close_part(part: Part[Any], warn: Callable[[str], None]) -> None:
    """An error here must not hide how the run ended."""
    try:
        part.instance.close()
    except Exception as error:
        warn(str(blamed(part.call("close"), error)))


def blamed(who: str, error: BaseException) -> InputError:
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith("<")]
    theirs = [frame for frame in frames if not Path(frame.filename).is_relative_to(_PACKAGE)]
    own_file = [frame for frame in theirs if frame.filename == theirs[0].filename]
    line = f" ({short_path(Path(own_file[-1].filename))}, line {own_file[-1].lineno})" if own_file else ""
    return InputError(f"{who} raised {type(error).__name__}: {error}{line}.")


@contextmanager
def _from_extra(name: str, extra: str | None, place: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        if extra is None:
            raise
        hint = f'Install ME with it: pip install ".[{extra}]" in a clone.'
        raise InputError(f'{place}: {name} needs the extra "{extra}" ({error}). {hint}') from None


@contextmanager
def _importable(folder: Path) -> Iterator[None]:
    sys.path.append(str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))


def _load_file(path: Path, place: str, findings: Findings) -> ModuleType:
    """Each load is a module of its own, so that two runs in one process share no state and an edit is seen."""
    if not path.is_file():
        raise InputError(f"{place}: {short_path(path)} does not exist. Paths are relative to the scenario file.")
    module = ModuleType(f"me_part_{next(_loads)}_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses and annotations look their module up here
    with _importable(path.parent):
        exec(compile(read_bytes(path, findings), path, "exec"), vars(module))
    return module


@lru_cache(maxsize=64)  # it takes as long as a short run
def arguments_of(cls: type[Any], place: str) -> type[BaseModel]:
    """A model of the class's arguments, by which the scenario's keys are checked."""
    with blame(f"{place}: reading the annotations of {cls.__name__}"):
        hints = get_type_hints(cls.__init__, include_extras=True) if cls.__init__ is not object.__init__ else {}
        parameters = inspect.signature(cls).parameters.values()
    fields: dict[str, Any] = {}
    config = SETTINGS_CONFIG | ConfigDict(arbitrary_types_allowed=True, defer_build=False)  # so that errors show here
    for index, parameter in enumerate(parameters):
        if parameter.kind is parameter.VAR_KEYWORD:
            config["extra"] = "allow"
        elif parameter.kind is not parameter.VAR_POSITIONAL:
            by_default = {bool: bool, int: int | float, float: float, str: str}.get(type(parameter.default), Any)
            annotation = _with_relative_paths(hints.get(parameter.name, by_default))
            required = parameter.default is parameter.empty
            # By alias, since an argument may have a name that pydantic keeps for itself.
            key = next((each.name for each in getattr(annotation, "__metadata__", ()) if isinstance(each, Key)), None)
            field = Field(... if required else None, alias=key or parameter.name, title=parameter.name)
            fields[f"argument_{index}"] = (annotation, field)
    try:
        return create_model(cls.__name__, __config__=config, **fields)
    except PydanticUserError as error:
        raise InputError(f"{place}: the annotations of {cls.__name__} cannot be checked: {error.message}") from error


def _with_relative_paths(annotation: Any) -> Any:
    if annotation is Path:
        return RelativePath
    arguments = tuple(map(_with_relative_paths, get_args(annotation)))
    if get_origin(annotation) in (Union, UnionType):
        return Union[arguments]  # noqa: UP007
    return list[arguments] if get_origin(annotation) is list and arguments else annotation  # type: ignore[valid-type]

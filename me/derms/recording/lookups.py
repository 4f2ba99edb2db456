"""What a DERMS may look up about the feeder. It takes the model's files to work out, so the answers are kept."""

import io
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from me.derms.views import ElementView, LinearModel
from me.errors import InputError
from me.phrases import printable, short_path
from me.record.run import damage_to

LOOKUPS = "lookups.jsonl"

_NAMES = ("nodes", "phases")  # the fields of a linear model that are no arrays


def _key(call: str, argument: str | Sequence[str] | None = None) -> str:
    """The order of locations makes no difference to an answer."""
    names = [argument] if isinstance(argument, str) else argument
    return printable(f"{call}({'' if names is None else ', '.join(sorted(map(str, names))) or '[]'})")


class LookupWriter:
    """It keeps each answer once, also those that are given before the run has a folder."""

    def __init__(self) -> None:
        self._known: set[str] = set()
        self._unwritten: list[tuple[str, bytes]] = []  # the file, and what is to be added to it
        self._folder: Path | None = None
        self._lock = threading.Lock()

    def keeping(self, call: str, answer: Callable[..., Any]) -> Callable[..., Any]:
        def kept(*argument: Any) -> Any:
            argument = tuple(list(each) if isinstance(each, Iterator) else each for each in argument)
            try:
                result = answer(*argument)
            except InputError as error:
                self._keep(_key(call, *argument), error)
                raise
            self._keep(_key(call, *argument), result)
            return result

        return kept

    @property
    def count(self) -> int:
        return len(self._known)

    def open(self, folder: Path) -> None:
        with self._lock:
            self._folder = folder
            self._flush()

    def _keep(self, key: str, result: Any) -> None:
        with self._lock:
            if key in self._known:
                return
            self._known.add(key)
            line: dict[str, Any] = (
                {"error": printable(str(result))} if isinstance(result, InputError) else {"answer": result}
            )
            if isinstance(result, LinearModel):
                line = {"answer": {name: result[name] for name in _NAMES}, "arrays": len(self._known)}
                np.savez(content := io.BytesIO(), **{name: result[name] for name in result if name not in _NAMES})
                self._unwritten.append((_arrays_file(len(self._known)), content.getvalue()))
            self._unwritten.append((LOOKUPS, orjson.dumps({"call": key} | line) + b"\n"))
            self._flush()

    def _flush(self) -> None:
        while self._folder and self._unwritten:
            name, content = self._unwritten.pop(0)
            with (self._folder / name).open("ab") as file:
                file.write(content)


def _arrays_file(number: int) -> str:
    return f"linear_model-{number:d}.npz"


class Lookups:
    """The answers that a run kept. `lacking` raises the error for any other."""

    def __init__(self, folder: Path, lacking: Callable[[str], Any], kept: Callable[[], int]) -> None:
        self._folder, self._lacking, self._kept = folder, lacking, kept

    def elements(self) -> dict[str, ElementView]:
        with damage_to(self._folder / LOOKUPS):
            return {name: ElementView(each) for name, each in self._line("elements", None)["answer"].items()}

    def below(self, element: str) -> list[str]:
        return list(self._line("below", element)["answer"])

    def linear_model(self, at: str | Sequence[str] | None = None) -> LinearModel:
        line = self._line("linear_model", at)
        path = self._folder / _arrays_file(line["arrays"])
        with damage_to(path), np.load(path) as arrays:
            return LinearModel(line["answer"] | dict(arrays))

    @cached_property
    def _lines(self) -> dict[str, bytes]:
        with damage_to(path := self._folder / LOOKUPS):
            lines = path.read_bytes().split(b"\n")[:-1] if path.exists() else []
            if len(lines) < self._kept():
                raise InputError(f"{short_path(path)} is missing or cut short. Copy the run again.")
            return {orjson.loads(line)["call"]: line for line in lines}

    def _line(self, call: str, argument: Any) -> dict[str, Any]:
        if (key := _key(call, argument)) not in self._lines:
            self._lacking(f"site.{key.removesuffix('()') if call == 'elements' else key}")
        line: dict[str, Any] = orjson.loads(self._lines[key])
        if "error" in line:
            raise InputError(line["error"])
        return line

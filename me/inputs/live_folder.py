"""A folder with a file for each DER, `DER<id>_Bus<bus>.csv`, that another program keeps rewriting."""

import math
import os
import re
import time as wall
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from me.arrays import Complexes
from me.errors import InputError
from me.files.text import decode
from me.inputs.source import DER, SourceContext
from me.phrases import iso, number, short_path, some

_FILE_NAME = re.compile(r"(?P<id>DER.+?)_Bus(?P<bus>.+)\.csv", re.IGNORECASE | re.DOTALL)
_MOST_BYTES = 65_536
_TIMEOUT_S = 2.0  # of wall time, for a writer to finish a file that can be read but looks cut short


class Reading(NamedTuple):
    """What a live file says."""

    value: complex
    marks: frozenset[str] = frozenset()  # signs that the writer reached the end, such as a line ending


class Unfinished(ValueError):
    """A file that is half written. The text is the beginning of a right one."""


Parse = Callable[[str], Reading]  # raises ValueError with a sentence


@dataclass
class _File:
    """One DER's live file, and what is known of it."""

    path: Path
    der: DER
    content: bytes | None = None  # that was last taken
    marks: frozenset[str] = frozenset()
    cut_short_since: float = math.inf  # wall time
    unread_since: float = math.inf  # simulated time
    stale: bool = False


class LiveFolder:
    """A folder of files that another program keeps rewriting, one for each DER."""

    def __init__(self, folder: Path, parse: Parse, stale_after_s: float, context: SourceContext) -> None:
        self._folder, self._parse, self._stale_after_s, self._context = folder, parse, stale_after_s, context
        if not folder.is_dir():
            raise InputError(f"{short_path(folder)} is a file. Name the folder that holds the DERs' files.")
        self._names = self._listing()
        matches = [_FILE_NAME.fullmatch(name) for name in sorted(self._names)]
        self._files = [
            _File(folder / match[0], DER(match["id"], match["bus"], origin=short_path(folder / match[0])))
            for match in filter(None, matches)
        ]
        if not self._files:
            hint = "Start the emulator first, or create its files."
            raise InputError(f"{short_path(folder)} has no file named like DER00001_Bus632.csv. {hint}")
        if others := sorted(
            name for name in self._names if name.lower().endswith(".csv") and not _FILE_NAME.fullmatch(name)
        ):
            context.warn(
                f"{short_path(folder)} also holds {some(others)}, not named like DER00001_Bus632.csv and not read."
            )
        self.ders = [file.der for file in self._files]
        self._values = np.zeros(len(self._files), dtype=complex)
        for position in range(len(self._files)):
            self._read_first(position)

    def values(self, time: float) -> Complexes:
        """A file that cannot be read keeps its last value. Until it first can, its DER is idle."""
        for position, file in enumerate(self._files):
            try:
                self._read(position)
            except (OSError, ValueError) as error:
                self._note_unread(file, time, _cause(error))
                continue
            if file.stale:
                self._context.event("recovered", file.der.id, f"{file.path.name} can be read again.")
            file.unread_since, file.stale = math.inf, False
        for name in sorted(self._listing() - self._names):
            self._names |= {name}
            if _FILE_NAME.fullmatch(name):
                self._context.event(
                    "ignored", name, f"{name} appeared after the start, so it has no DER-EM and is not read."
                )
        return self._values

    def set(self, position: int, value: complex) -> None:
        """The value holds until the DER's file changes."""
        self._values[position] = value

    def _listing(self) -> frozenset[str]:
        try:
            return frozenset(name for name in os.listdir(self._folder) if not name.startswith("."))  # noqa: PTH208
        except OSError:  # each file will report it
            return frozenset()

    def _read_first(self, position: int) -> None:
        """Give a writer a moment. What is still wrong after that, and not just unfinished, is bad input."""
        for tries_left in range(4, -1, -1):
            try:
                return self._read(position)
            except (OSError, ValueError) as error:
                if not tries_left and not isinstance(error, Unfinished | FileNotFoundError):
                    self._context.findings.error(f"{short_path(self._files[position].path)} {_cause(error)}")
                wall.sleep(0.002)

    def _read(self, position: int) -> None:
        file = self._files[position]
        descriptor = os.open(file.path, os.O_RDONLY | getattr(os, "O_NONBLOCK", 0) | getattr(os, "O_BINARY", 0))
        try:
            content = os.read(descriptor, _MOST_BYTES)
        finally:
            os.close(descriptor)
        if content != file.content:
            if len(content) == _MOST_BYTES:
                raise ValueError("is far too long. The emulator must rewrite it, not add to it.")
            reading = self._parse(decode(content))
            # "P,45" could be all of a value, or the start of "P,4500". Only the writer's habit can tell.
            if lacks := file.marks - reading.marks:
                file.cut_short_since = min(file.cut_short_since, wall.monotonic())
                cause = f"lacks {' and '.join(sorted(lacks))} that it had before"
                if wall.monotonic() - file.cut_short_since < _TIMEOUT_S:
                    raise Unfinished(f"{cause}, and may be half written.")
                self._context.event(
                    "recovered", file.der.id, f"{file.path.name} still {cause}, and is now taken as whole."
                )
            self._values[position] = reading.value
            file.content, file.marks = content, reading.marks
        file.cut_short_since = math.inf

    def _note_unread(self, file: _File, time: float, cause: str) -> None:
        file.unread_since = min(file.unread_since, time)
        never_read = file.content is None
        if not file.stale and (never_read or time - file.unread_since >= self._stale_after_s):
            file.stale = True
            holds = "is idle until it can be read" if never_read else "keeps its last value"
            since = f"since {iso(file.unread_since)}, for {number(round(time - file.unread_since, 6))} s"
            self._context.event("stale", file.der.id, f"{file.path.name} {cause} {file.der.id} {holds} ({since}).")


def _cause(error: OSError | ValueError) -> str:
    return f"cannot be opened: {error.strerror}." if isinstance(error, OSError) else str(error)

"""A folder of numbered files that grows while a run goes on."""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Generic, TypeVar

import pyarrow as pa

FLUSH_S = 2.0  # of wall time: a killed run loses at most twice this
_ENOUGH = 1 / 3  # of a full part, from which it is not written again

Entry = TypeVar("Entry")


class PartWriter(ABC, Generic[Entry]):
    """The writer of one part after another. Each is replaced in one move, so no reader sees half of one.

    A small part is written again with the entries that follow, so that a slow run makes few files.
    """

    suffix = ".parquet"

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._folder.mkdir(exist_ok=True)
        self._part = 0
        self._entries: list[Entry] = []  # of the open part
        self._on_disk: int | None = None  # how many of them; None until there is a file, and with it the columns
        self._written_at = time.monotonic()

    def add(self, entries: Sequence[Entry], last: bool) -> None:
        self._entries += entries
        filled = self._filled()
        due = filled >= 1 or last or time.monotonic() - self._written_at >= FLUSH_S
        if due and len(self._entries) != self._on_disk:
            path = self._folder / f"{self._part:07d}{self.suffix}"
            draft = path.with_name(f".{path.name}")  # readers of Parquet folders pass over such names
            with pa.OSFile(str(draft), "wb") as file:
                self._write(file)
            draft.replace(path)
            self._on_disk, self._written_at = len(self._entries), time.monotonic()
        if due and filled >= _ENOUGH:
            self._part, self._entries, self._on_disk = self._part + 1, [], 0

    @abstractmethod
    def _filled(self) -> float:
        """The open part's share of a full one."""

    @abstractmethod
    def _write(self, file: pa.OSFile) -> None:
        """The open part."""

"""The files that a run depends on: which they are, and whether they have changed."""

import hashlib
import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from me.record.folder import SUMMARY

_PACKAGE = Path(__file__).resolve().parent.parent
_LIBRARIES = ("altdss", "dss-python-backend", "numpy", "scipy")
_SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/run", "/bin", "/usr/bin", "/usr/lib", "/usr/share", "/usr/local/bin")
_FOR_PEOPLE = {".log", ".md", ".html", ".png", ".svg", ".jpg", ".pdf", ".ipynb"}
_MOST_BESIDE, _MOST_BYTES_BESIDE = 5000, 2**28


@dataclass
class Inputs:
    """The files that a run depends on, as far as its set-up shows them.

    Paths are absolute and have no symbolic link in them, except for those in `spelled`.
    """

    read: set[Path] = field(default_factory=set)  # by ME, or as Python modules: these must not change in a sweep
    likely: set[Path] = field(default_factory=set)  # files and folders that code of the user's may read, or write
    beside: set[Path] = field(default_factory=set)  # they travel with that code, and count once it is seen to read them
    spelled: set[Path] = field(default_factory=set)  # the ways by which they were reached
    import_from: list[Path] = field(default_factory=list)  # where Python found the user's packages


class FileMonitor:
    """A record of the user's files that this process opens through Python.

    It cannot be turned off, so it is for a forked process.
    """

    def __init__(self, *ours: Path) -> None:
        self._ours, self._modules = [folder.resolve() for folder in ours], set(sys.modules)
        self._opened: set[tuple[Path, bool]] = set()
        sys.addaudithook(self._note)

    def _note(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and not isinstance(arguments[0], int):
            self._opened.add((Path(os.fsdecode(arguments[0])).absolute(), bool(arguments[2] & os.O_ACCMODE)))
        elif event == "os.rename":
            self._opened.add((Path(os.fsdecode(arguments[1])).absolute(), True))

    def written(self) -> set[Path]:
        return {path.resolve() for path, writes in list(self._opened) if writes}

    def read(self) -> set[Path]:
        """As they were spelled. A module counts by its source, though Python may have opened only its cache."""
        modules = (module for name, module in list(sys.modules.items()) if name not in self._modules)
        sources = {Path(file) for module in modules if (file := getattr(module, "__dict__", {}).get("__file__"))}
        opened = {path for path, writes in list(self._opened) if not writes and path.suffix != ".pyc"}
        return {path for path in sources | opened if os.path.isfile(path) and self._is_users(path.resolve())}  # noqa: PTH113

    def _is_users(self, path: Path) -> bool:
        return not is_installed(path) and not any(map(path.is_relative_to, self._ours))


def is_installed(path: Path) -> bool:
    """Whether it belongs to the machine, to Python or to ME, all of which a worker has for itself."""
    if "site-packages" in path.parts or str(path).startswith(_installations()):
        return True
    roots = (folder.parent for folder in path.parents if folder.name in ("bin", "lib"))
    return any(os.path.exists(root / mark) for root in roots for mark in ("pyvenv.cfg", "conda-meta"))  # noqa: PTH110


@cache
def _installations() -> tuple[str, ...]:
    pythons = [Path(prefix, name).resolve() for prefix in (sys.prefix, sys.base_prefix) for name in ("bin", "lib")]
    return tuple(f"{folder}{os.sep}" for folder in (*_SYSTEM, *pythons, _PACKAGE))


def files_in(folder: Path, results_too: bool = True) -> Iterator[Path]:
    """All below it but hidden files, caches and virtual environments."""
    for entry in _entries(folder):
        if entry.is_file():
            yield entry
        elif entry.is_dir() and not folder.resolve().is_relative_to(entry.resolve()):
            marks = ("pyvenv.cfg",) if results_too else ("pyvenv.cfg", SUMMARY)
            if not any(os.path.exists(entry / mark) for mark in marks):  # noqa: PTH110
                yield from files_in(entry, results_too)


def files_beside(folder: Path) -> set[Path] | None:
    """What code in the folder might read, or None if that is too much. An empty file is an output that has begun."""
    files, size = set(), 0
    for number, path in enumerate(files_in(folder, results_too=False)):
        if path.suffix.lower() not in _FOR_PEOPLE and os.access(path, os.R_OK):
            size += (own := path.stat().st_size)
            files |= {path} if own or path.suffix == ".py" else set()
        if number > _MOST_BESIDE or size > _MOST_BYTES_BESIDE:
            return None
    return files


def _entries(folder: Path) -> list[Path]:
    with suppress(OSError):
        return sorted(each for each in folder.iterdir() if each.name[0] != "." and each.name != "__pycache__")
    return []


class Digests:
    """The checksums of input files as they were when the sweep began.

    A folder's checksum is of the names in it.
    """

    def __init__(self) -> None:
        self._began_ns = time.time_ns()
        self._known: dict[Path, tuple[str | None, object]] = {}

    def of(self, path: Path) -> str | None:
        """None if that cannot be known: it is missing, or has been changed since."""
        if path not in self._known:
            stamp = _stamp(path)
            is_new = stamp is not None and not path.is_dir() and self._began_ns < stamp[0] <= time.time_ns()
            self._known[path] = None if is_new else _digest(path), stamp
        return self._known[path][0]

    def changed(self, paths: Iterable[Path]) -> list[Path]:
        return [
            path
            for path in sorted(paths)
            if self.of(path) is None or (_stamp(path) != self._known[path][1] and _digest(path) != self.of(path))
        ]


def _stamp(path: Path) -> tuple[int, ...] | None:
    with suppress(OSError):
        status = path.stat()
        return status.st_mtime_ns, status.st_ctime_ns, status.st_size
    return None


def _digest(path: Path) -> str | None:
    with suppress(OSError):
        if path.is_dir():
            return hashlib.sha256(ascii([each.name for each in _entries(path) if each.is_file()]).encode()).hexdigest()
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def code_digest() -> str:
    """Of all that decides a run's numbers: ME's own code, and the versions of its libraries."""
    digest = hashlib.sha256(ascii([version(name) for name in _LIBRARIES]).encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()

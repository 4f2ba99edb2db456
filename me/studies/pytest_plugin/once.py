"""Runs a scenario once for all of its cases, in whichever of pytest's processes they are."""

import hashlib
import itertools
import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from me.hosting.child import Child
from me.record.folder import folder_name

_GRACE_S = 10  # for a run that is interrupted to close its folder
_KEPT_BYTES = 2**16  # of the end of what it printed


class Ending(NamedTuple):
    """How `me run` ended."""

    exit_code: int | None
    folder: str
    output: str


def run_once(scenario: Path, overrides: Sequence[str], shared: Path, out: Path, cwd: Path) -> Ending:
    """`shared` is a folder that only this pytest session's processes know. The run folder is a new one in `out`."""
    shared.mkdir(parents=True, exist_ok=True)
    record = shared / f"{hashlib.sha256(bytes(scenario)).hexdigest()[:16]}.json"
    with FileLock(record.with_suffix(".lock")):
        if not record.exists():
            name = scenario.relative_to(cwd) if scenario.is_relative_to(cwd) else Path(scenario.name)
            folder = _new_folder(out, folder_name(name.with_suffix("").as_posix().removesuffix(".me")[-60:]))
            # Should a time-out or a crash of pytest cut it short, the scenario's other cases do not try again.
            record.write_text(json.dumps(Ending(None, str(folder), "")))
            record.write_text(json.dumps(_run(scenario, overrides, folder, record.with_suffix(".log"), cwd)))
        return Ending(*json.loads(record.read_text()))


def _new_folder(out: Path, name: str) -> Path:
    out.mkdir(parents=True, exist_ok=True)
    for number in itertools.count(1):
        with suppress(FileExistsError):
            (folder := out / (name if number == 1 else f"{name}-{number}")).mkdir()
            break
    return folder


def _run(scenario: Path, overrides: Sequence[str], folder: Path, log: Path, cwd: Path) -> Ending:
    """By `me run` in a process of its own, since a DERMS could end or hang pytest's."""
    arguments = [f"--config={scenario}", f"--out={folder}", *(f"--set={pair}" for pair in overrides)]
    with log.open("a+b") as printed:
        child = Child.of_module("me", "run", *arguments, folder=cwd, log=printed, capped=True, grace_s=_GRACE_S)
        try:
            exit_code = child.wait()
        finally:
            child.stop()
    with suppress(OSError):
        folder.rmdir()  # if the input was refused, and it is empty
    return Ending(exit_code, str(folder), log.read_bytes()[-_KEPT_BYTES:].decode(errors="replace"))

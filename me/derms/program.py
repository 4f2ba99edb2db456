"""A DERMS that ME starts as a program."""

import os
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path

from me.derms import digests
from me.errors import DERMSFailure, InputError
from me.files.copies import mirrored
from me.hosting.child import Child
from me.phrases import quote, short_path
from me.record.folder import DERMS_LOG
from me.record.redaction import Redaction


def _mirrored(word: str) -> str:
    option, equals, value = word.rpartition("=")
    return word if mirrored(Path(value)) == Path(value) else f"{option}{equals}{mirrored(Path(value))}"


def _find(name: str, folder: Path) -> str | None:
    if name == "python":  # the one on PATH lacks ME's extras unless its environment is activated
        return sys.executable
    return shutil.which(str(folder / name) if os.sep in name else name)


class Program:
    """A DERMS's command: found at set-up, run with its output in the run folder, and watched for a crash."""

    def __init__(self, command: list[str], folder: Path, place: str) -> None:
        if not folder.is_dir():
            raise InputError(f"{place}: {short_path(folder)} is not a folder. Give the one that the command runs in.")
        command = list(map(_mirrored, command))
        name = command[0]
        found = None if "\x00" in "".join(command) else _find(name, folder)
        if found is None:
            hint = "Give a program on PATH, or a path from the scenario's folder such as ./derms."
            raise InputError(f"{place}: the command {quote(name)} is not found, or may not be run. {hint}")
        self._command, self._folder = [str(Path(found).absolute()), *command[1:]], folder
        self._child: Child | None = None
        self._is_noticed = False
        self.files = digests.of_command(self._command, folder)

    def start(self, environment: Mapping[str, str], run_folder: Path) -> None:
        self._log, self._is_noticed = run_folder / DERMS_LOG, False
        with self._log.open("a+b") as log:
            unbuffered = {"PYTHONUNBUFFERED": os.environ.get("PYTHONUNBUFFERED", "1")}
            environment = {**unbuffered, **environment}
            self._child = Child(self._command, folder=self._folder, environment=environment, log=log, capped=True)

    @property
    def has_ended_unnoticed(self) -> bool:
        """Whether it has ended, and neither `check` nor `wait` has seen that."""
        child = self._child
        return child is not None and not self._is_noticed and child.poll() is not None

    def check(self, may_end: bool = False) -> None:
        """Raise if the program has crashed, or has ended and must not."""
        code = self._child.poll() if self._child else None
        self._is_noticed = code is not None
        if code is None or (code == 0 and may_end):
            return
        with self._log.open("rb") as log:
            log.seek(max(self._log.stat().st_size - 2000, 0))
            lines = log.read().decode(errors="replace").strip().splitlines()
        said = f" Its last line in {DERMS_LOG} is {quote(Redaction()(lines[-1]))}." if lines else ""
        raise DERMSFailure((f"crashed with exit code {code}." if code else "exited before the run was over.") + said)

    def wait(self, seconds: float) -> None:
        if self._child:
            self._is_noticed = self._child.wait(seconds) is not None

    def stop(self) -> None:
        if self._child:
            self._child.stop()
            self._child = None

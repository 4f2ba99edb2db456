"""The one way in which ME starts a process."""

import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, Literal, Self

_SUPERVISOR = Path(__file__).with_name("supervisor.py")
_CLEAN_UP_S = 10  # for the supervisor to kill what is left after the grace


def module_command(module: str) -> list[str]:
    """Runs a module with this Python. It needs `module_environment`."""
    return [sys.executable, "-P", "-m", module]


def module_environment() -> dict[str, str]:
    """Lets another Python import just what this one can, from any working folder."""
    return {"PYTHONPATH": os.pathsep.join(str(Path(path).absolute()) for path in sys.path)}


class Child:
    """A command that runs under a supervisor, so that neither it nor any process that it starts outlives ME.

    - `environment` is added to ME's own.
    - `log` takes what it prints. Without one, that is dropped.
    - `capped` keeps `log` within MOST_LOG_BYTES. The file must then be open as "a+b".
    - `pipes` connects its standard input to `send`, and with "both" also its output to `receive`. What it then prints
      as errors goes to `log`, or else to ME's own errors.
    - `grace_s` is the time from SIGTERM to SIGKILL when it is stopped.
    - `scratch` is a folder that is removed once it has ended, however ME did.
    """

    def __init__(
        self,
        command: Sequence[str],
        *,
        folder: Path | None = None,
        environment: Mapping[str, str] | None = None,
        log: IO[bytes] | None = None,
        capped: bool = False,
        pipes: Literal["none", "input", "both"] = "none",
        grace_s: float = 2.0,
        scratch: Path | None = None,
    ) -> None:
        self._grace_s, self._scratch = grace_s, scratch
        self._stopping, self._is_cleared = threading.Lock(), False
        options = {"piped": pipes != "none", "grace_s": grace_s, "scratch": scratch and str(scratch.absolute())}
        options["capped"] = capped
        self._supervisor = subprocess.Popen(
            [sys.executable, "-P", str(_SUPERVISOR), json.dumps(options), *command],
            cwd=folder,
            env={**os.environ, **(environment or {})},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE if pipes == "both" else log or subprocess.DEVNULL,
            stderr=log or (None if pipes == "both" else subprocess.DEVNULL),
            start_new_session=True,  # Ctrl-C reaches ME alone, which then ends its children in order
        )
        self.pid = self._supervisor.pid  # also that of the process group

    @classmethod
    def of_module(
        cls, module: str, *arguments: str, environment: Mapping[str, str] | None = None, **options: Any
    ) -> Self:
        """Run a module with this Python and this `sys.path`."""
        environment = {**(environment or {}), **module_environment()}
        return cls([*module_command(module), *arguments], environment=environment, **options)

    def send(self, value: Any) -> None:
        """Pickle a value to its standard input. That is lost if it has ended."""
        assert self._supervisor.stdin
        data = pickle.dumps(value)
        with suppress(OSError, ValueError):  # the pipe is broken, or `stop` has closed it
            self._supervisor.stdin.write(data)
            self._supervisor.stdin.flush()

    def receive(self) -> Any:
        """Wait for a pickle on its standard output. Raises EOFError if it ends first."""
        assert self._supervisor.stdout
        try:
            return pickle.load(self._supervisor.stdout)
        except (OSError, ValueError, pickle.UnpicklingError) as error:
            raise EOFError from error

    def wait(self, seconds: float | None = None) -> int | None:
        """Its exit code, or None if it still runs after `seconds`. That of a signal is 128 plus the signal's number."""
        try:
            code = self._supervisor.wait(seconds)
        except subprocess.TimeoutExpired:
            return None
        self._clear()
        return code if code >= 0 else 128 - code

    def poll(self) -> int | None:
        """Its exit code, or None while it runs."""
        return None if self._supervisor.poll() is None else self.wait()

    def dismiss(self) -> None:
        """Begin to end it, and do not wait. So several can end side by side before each is stopped."""
        assert self._supervisor.stdin
        with suppress(OSError):
            self._supervisor.stdin.close()

    def stop(self) -> None:
        """Returns when all its processes have ended. It may be called again, and from any thread."""
        with self._stopping:
            self.dismiss()
            if self.wait(self._grace_s + _CLEAN_UP_S) is None:  # as when a fork of ME holds the pipe open
                self._supervisor.kill()
                self.wait()
            if self._supervisor.stdout:
                self._supervisor.stdout.close()

    def _clear(self) -> None:
        """Do the work of a supervisor that was itself killed. Only once, since its number may be given out again."""
        if self._supervisor.returncode < 0 and not self._is_cleared:
            self._is_cleared = True
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.pid, signal.SIGKILL)
            if self._scratch:
                shutil.rmtree(self._scratch, ignore_errors=True)

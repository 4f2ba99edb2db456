"""A DERMS in Python."""

import queue
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from me.derms.connection import Connection, Harness
from me.derms.context import DERMSContext
from me.derms.interface import DERMS
from me.derms.views import Observation
from me.errors import DERMSFailure
from me.files.parts import blame, blamed
from me.inputs.controls import Controls
from me.phrases import number
from me.record.folder import DERMS_LOG


class InProcess(Connection):
    """The way to a DERMS in Python.

    With a time-out, the DERMS runs on a thread of its own, which the run can leave behind if it hangs.
    """

    def __init__(self, derms: DERMS, timeout_s: float | None) -> None:
        self._derms, self._timeout_s = derms, timeout_s
        self.own_links = [derms.links] if isinstance(derms.links, str) else derms.links
        self._calls: queue.SimpleQueue[Callable[[], Any] | None] = queue.SimpleQueue()
        self._results: queue.SimpleQueue[tuple[Any, BaseException | None]] = queue.SimpleQueue()
        self._log: Path | None = None
        self._needs_closing = False

    def review_scenario(self, context: DERMSContext) -> None:
        with blame(f"{context.place}: {type(self._derms).__name__}.review_scenario()"):
            self._derms.review_scenario(context)

    def open(self, harness: Harness) -> None:
        self._reader, self._log = harness.reader, harness.run_folder / DERMS_LOG
        if self._timeout_s:
            threading.Thread(target=self._serve, name="DERMS", daemon=True).start()
        self._call("start", harness.site)

    def exchange(self, observation: Observation) -> list[Controls]:
        commands, _ = self._reader.read(self._call("step", observation))
        return [commands] if commands else []

    def finish(self, observation: Observation) -> None:
        self._call("close")

    def close(self) -> None:
        if self._needs_closing:
            with suppress(DERMSFailure):  # the run has already ended for another cause
                self._call("close")
        self._calls.put(None)

    def _call(self, method: str, *arguments: object) -> Any:
        if not self._timeout_s:
            self._needs_closing = method != "close"
            return getattr(self._derms, method)(*arguments)
        who = f"{type(self._derms).__name__}.{method}()"
        self._needs_closing = False
        self._calls.put(lambda: getattr(self._derms, method)(*arguments))
        try:
            result, error = self._results.get(timeout=self._timeout_s)
        except queue.Empty:
            raise DERMSFailure(
                f"hung: {who} did not return within {number(self._timeout_s)} s (derms.timeout)."
            ) from None
        self._needs_closing = method != "close"
        if isinstance(error, DERMSFailure):
            raise error
        if error and self._log:
            with self._log.open("a", encoding="utf-8", errors="replace") as log:
                traceback.print_exception(error, file=log)
            raise DERMSFailure(f"crashed: {blamed(who, error)}")
        return result

    def _serve(self) -> None:
        while call := self._calls.get():
            try:
                self._results.put((call(), None))
            except BaseException as error:
                self._results.put((None, error))

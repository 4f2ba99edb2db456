"""A DERMS in Python."""

import operator
import queue
import threading
import traceback
from collections.abc import Callable
from contextlib import ExitStack, nullcontext, suppress
from typing import Any

from me.derms.connection import Connection, Harness
from me.derms.containment import Containment
from me.derms.context import DERMSContext
from me.derms.death import hung
from me.derms.digests import Digests
from me.derms.interface import DERMS
from me.derms.program import Program
from me.derms.views import Observation
from me.errors import DERMSFailure
from me.files.parts import blame, blamed
from me.hosting.supervisor import append_capped
from me.inputs.controls import Controls
from me.record.folder import DERMS_LOG


class InProcess(Connection):
    """The way to a DERMS in Python.

    A user's has a containment, and runs on a thread of its own, which the run can leave behind if it hangs.
    """

    def __init__(
        self,
        derms: DERMS,
        containment: Containment | None = None,
        files: Digests | None = None,
        call: Callable[..., Any] = operator.call,
    ) -> None:
        """`call` calls the methods of one that has no containment, perhaps in a debugger."""
        self._direct_call = call
        self._derms, self._containment, self._files = derms, containment, files or {}
        self.own_links = [derms.links] if isinstance(derms.links, str) else derms.links
        self._calls: queue.SimpleQueue[Callable[[], Any] | None] = queue.SimpleQueue()
        self._results: queue.SimpleQueue[tuple[Any, BaseException | None]] = queue.SimpleQueue()
        self._programs: list[Program] = []
        self._needs_closing = False
        self._steps = 0

    def files(self) -> Digests:
        return self._files | {path: digest for each in self._programs for path, digest in each.files.items()}

    def review_scenario(self, context: DERMSContext) -> None:
        self._programs, self._steps_in_all, who = context.programs, context.clock.steps, self._who("review_scenario")
        contained = self._containment.setting_up(who, context.place) if self._containment else nullcontext()
        with contained, blame(f"{context.place}: {who}"):
            self._derms.review_scenario(context)

    def open(self, harness: Harness) -> None:
        self._reader, self._journal, self._log = harness.reader, harness.journal, harness.run_folder / DERMS_LOG
        if containment := self._containment:
            containment.begin(harness.run_folder, harness.site.start_time, self._steps_in_all)
            containment.on_failure = lambda: self._results.put((None, None))
            threading.Thread(target=self._serve, args=(containment,), name="DERMS", daemon=True).start()
        self._call("start", harness.site)

    def exchange(self, observation: Observation) -> list[Controls]:
        ended = [each for each in self._programs if each.has_ended_unnoticed] if self._containment else []
        answer = self._call("step", observation)
        for program in ended:  # the DERMS has had a step in which to see to it
            if program.has_ended_unnoticed:
                program.check()
        self._steps += 1
        if self._containment:
            self._containment.after_step()
        commands, _ = self._reader.read(answer)
        return [commands] if commands else []

    def finish(self, observation: Observation) -> None:
        for program in self._programs if self._containment else ():
            if program.has_ended_unnoticed:
                program.check(may_end=True)
        self._call("close")
        if self._containment:
            self._containment.check_nothing_is_left(self._who("close"))

    def close(self) -> None:
        with ExitStack() as last:
            last.callback(self._calls.put, None)
            if self._containment:
                last.callback(self._containment.close)
            for program in self._programs:
                last.callback(program.stop)
            if self._needs_closing:
                with suppress(DERMSFailure):  # the run has already ended for another cause
                    self._call("close")

    def _who(self, method: str) -> str:
        return f"{type(self._derms).__name__}.{method}()"

    def _call(self, method: str, *arguments: object) -> Any:
        if not (containment := self._containment):
            self._needs_closing = method != "close"
            return self._direct_call(getattr(self._derms, method), *arguments)
        who = self._who(method)
        self._needs_closing = False
        containment.check(in_full=False)
        with containment.calling(who, time=self._journal.time, steps=self._steps):
            self._calls.put(lambda: getattr(self._derms, method)(*arguments))
            try:
                result, error = self._results.get(timeout=containment.timeout_s)
            except queue.Empty:
                containment.check()
                raise DERMSFailure(hung(who, containment.timeout_s)) from None
        containment.check(in_full=error is not None)
        self._needs_closing = method != "close"
        if isinstance(error, DERMSFailure):
            raise error
        if error:
            with self._log.open("a+b", buffering=0) as log:
                append_capped(log, "".join(traceback.format_exception(error)).encode(errors="replace"))
            raise DERMSFailure(f"crashed: {blamed(who, error)}")
        return result

    def _serve(self, containment: Containment) -> None:
        with containment.joined():
            while call := self._calls.get():
                try:
                    self._results.put((call(), None))
                except BaseException as error:
                    self._results.put((None, error))

"""Gives a DERMS one stored observation after another, until it answers differently."""

import operator
import shlex
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Self

from me.core.replay.answers import Answers
from me.core.replay.settings import read_settings
from me.core.replay.stand_ins import RecordedDERs, RecordedNetwork, RecordedPackets
from me.core.replay.turns import Turn, turns_by_the_clock, turns_in_step
from me.derms.commands import CommandReader
from me.derms.connection import Connection, Harness
from me.derms.context import DERMSContext
from me.derms.digests import digests_of
from me.derms.http.server import HTTPDERMS
from me.derms.in_process import InProcess
from me.derms.interface import DERMS
from me.derms.links.channels import Ends
from me.derms.links.network import plan_network
from me.derms.recording.reader import NeverAsked, Recording
from me.derms.traces import Traces
from me.derms.views import Observation, SiteActions
from me.errors import DERMSFailure, InputError
from me.findings import Findings
from me.grid_operator.output_interface import GOOutputInterface
from me.inputs.controls import Controls
from me.phrases import count, iso, short_path, some
from me.record.folder import DERMS_LOG
from me.record.journal import Journal
from me.record.run import Run
from me.record.tables import JOURNALED

Call = Callable[..., Any]  # as operator.call


class Ending(NamedTuple):
    """How a replay ended."""

    is_same: bool
    sentence: str
    details: tuple[str, ...] = ()
    time: float | None = None  # of the observation to which it answered differently
    error: BaseException | None = None  # that a DERMS in Python raised


class Player:
    """One replay. It writes nothing into the run folder, and has no time-out."""

    def __init__(self, run: Run, overrides: Mapping[str, Any]) -> None:
        self._run, self._recording, findings = run, Recording(run, on_lack=self._lack), Findings()
        self._settings = read_settings(run, overrides, findings)
        self._journal, self._answers = Journal(findings, run.site.clock.start_time), Answers(self._recording)
        self._turns = (turns_in_step if self._settings.was_waited_for else turns_by_the_clock)(self._recording)
        self._lacking, self._call = "", operator.call
        self._is_open = False
        self._carried: Sequence[Controls] = []
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        self._scratch = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="me-replay-")))
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    @property
    def is_in_python(self) -> bool:
        return isinstance(self._settings.derms.instance, DERMS)

    @property
    def identity(self) -> list[str]:
        """Which DERMS is replayed. A copied run folder still names the files from which it was made."""
        settings, then = self._settings.derms.settings, (self._run.summary.get("derms") or {}).get("files", {})
        command = f": {shlex.join(settings['command'])}" if settings.get("command") else ""
        folder = f", in {settings['folder']}" if command and settings.get("folder") else ""
        lines, now = [f"Replaying {settings['type']}{command}{folder}"], digests_of(map(Path, then))
        edited = [short_path(Path(path)) for path in then if now.get(path) != then[path]]
        if then:
            lines.append(f"Changed since the run: {some(edited)}" if edited else "The run's DERMS files are unchanged.")
        return lines

    @property
    def output(self) -> str:
        """What a program that was started has printed."""
        log = self._scratch / DERMS_LOG
        return log.read_text(errors="replace") if log.exists() else ""

    def play(self, until: float | None = None, last_call: Call = operator.call) -> Ending:
        """Up to and with the last observation at or before `until`, for which `last_call` calls a Python DERMS."""
        times = self._recording.times
        turns = [turn for turn in self._turns if until is None or times[turn.step] <= until + 1e-6]
        try:
            connection = self._open(turns)
            for turn in turns:
                self._call = last_call if turn is turns[-1] else operator.call
                if ending := self._take(turn, connection):
                    return ending
            self._call = operator.call
            if len(turns) == len(self._turns) and len(times) and times[-1] >= self._run.site.clock.end_time:
                self._journal.time = float(times[-1])
                connection.finish(self._recording.observation(float(times[-1])))
        except (Exception, SystemExit) as error:
            if not (self._is_open or self._lacking):
                raise
            return self._failure(error)
        return self._agreement(turns)

    def _open(self, turns: list[Turn]) -> Connection:
        settings, recording, model, journal = self._settings, self._recording, self._run.site, self._journal
        derms, ders = settings.derms.instance, RecordedDERs(recording)
        connection = InProcess(derms, call=lambda *a: self._call(*a)) if isinstance(derms, DERMS) else derms
        self._cleanup.callback(self._close, connection)
        self._network = self._own_network(connection, ders)
        self._answers.steps, lookups = turns[0].answered_in if turns else range(0), recording.lookups
        ways = self._network.own_path, Traces(journal).log, self._answers.bid
        site = recording.observer.site(SiteActions(lookups.linear_model, *ways, lookups.below, lookups.elements))
        place, folder = settings.derms.place, Path(settings.derms.settings.get("program_folder") or Path.cwd())
        packets: Any = lambda *_: RecordedPackets(recording, self._answers, place)  # noqa: E731
        context = DERMSContext(model.clock, journal, settings.seed, place, site, settings.has_prices, folder, packets)
        connection.prepare(replace(model.clock, pace=None), folder, place)
        connection.review_scenario(context)
        journal.findings.raise_errors()
        reader, context.run_folder = CommandReader(ders, model.clock, journal), self._scratch
        reader.on_refusals, reader.on_report = self._answers.note_refusals, self._answers.note_report
        self._is_open = True
        ways_in = site, reader, ders, GOOutputInterface(None), self._network
        connection.open(Harness(*ways_in, self._scratch, journal, self._observation, self._observation))
        return connection

    def _own_network(self, connection: Connection, ders: RecordedDERs) -> RecordedNetwork:
        settings, no_part = self._settings, Any
        own_paths = [name.lower() for name in connection.own_links]
        ends = Ends(self._run.site, ders.controllable, [], own_paths, no_part, True, no_part)  # type: ignore[arg-type]
        links = [link for link in settings.links if link.path in own_paths and ends.is_own(link.path)]
        plan = plan_network(links, connection.paths, ends, settings.seed, settings.document, self._journal.findings)
        network = RecordedNetwork(plan, GOOutputInterface(None), self._journal)
        network.xml = self._posted_xml
        return network

    def _take(self, turn: Turn, connection: Connection) -> Ending | None:
        recording, self._answers.steps = self._recording, turn.answered_in
        self._journal.time = time = float(recording.times[turn.step])
        if isinstance(connection, HTTPDERMS):
            connection.mailbox.poll_ends_step = turn.next_is_polled
        sent = connection.exchange(self._observation())
        self._network.from_derms(time, [])
        for table in JOURNALED:
            self._journal.take_unwritten(table)
        if self._lacking:
            raise NeverAsked(self._lacking)
        if not turn.answered_in:
            return None
        if recording.value(turn.answered_in[-1], "answered") is None:  # the stored run ended in this step
            past = f"{self._when()} the DERMS now answers, where in the run it failed."
            return Ending(False, past, self._failures_then(), time) if self._failures_then() else None
        if lines := self._answers.differences(self._due(turn, sent), self._settings.was_waited_for):
            return Ending(False, f"{self._when()} the DERMS answers differently:", tuple(lines), time)
        return None

    def _due(self, turn: Turn, sent: Sequence[Controls]) -> Sequence[Controls]:
        """A message that was posted just as the next step began was taken a step later, with the next turn's."""
        messages, self._carried = [*self._carried, *sent], []
        if turn.next_is_polled:
            steps = [*turn.answered_in, turn.answered_in[-1] + 1]
            *due, later = (int(self._recording.value(step, "answered") or 0) for step in steps)
            if 0 < len(messages) - sum(due) <= later:
                messages, self._carried = messages[: sum(due)], messages[sum(due) :]
        return messages

    def _observation(self) -> Observation:
        return self._recording.observation(self._journal.time)

    def _posted_xml(self) -> bytes:
        """That which it last fetched in this turn, or before it."""
        steps = range(max([self._recording.step_at(self._journal.time), *self._answers.steps[:-1]]), -1, -1)
        xml = next((xml for step in steps if (xml := self._recording.fetched(step, "xml", 1))), None)
        return bytes(xml) if xml else self._lack("the posted XML")

    def _lack(self, what: str) -> Any:
        """It is noted too, since the error may go to a program over HTTP, or be caught."""
        self._lacking = self._lacking or what
        raise NeverAsked(what)

    def _failure(self, error: BaseException) -> Ending:
        time, when = self._journal.time, self._when()
        if self._lacking:
            cause = "The run's DERMS did not, so the record lacks it. Run the scenario with this DERMS."
            return Ending(False, f"{when} the DERMS asks for {self._lacking}. {cause}", (), time)
        if isinstance(error, DERMSFailure):
            return Ending(False, f"{when} the DERMS {error}", self._failures_then(), time)
        if not self.is_in_python or _is_of_the_record(error, self._run):
            raise error
        return Ending(False, f"{when} the DERMS raised {error!r}.", self._failures_then(), time, error)

    def _agreement(self, turns: list[Turn]) -> Ending:
        times, clock = self._recording.times, self._run.site.clock
        steps = [t.step for t in turns if t.answered_in and self._recording.value(t.answered_in[-1], "answered")]
        if not steps and self._failures_then() and not len(times):
            return Ending(False, "The DERMS now starts, where in the run it failed.", self._failures_then())
        if not steps:
            raise InputError(f"{short_path(self._run.folder)} has no answer of its DERMS to compare, up to that time.")
        last, notes = float(times[steps[-1]]), list[str]()
        if len(turns) == len(self._turns) and times[-1] < clock.end_time:
            notes = [
                f"The record ends there, before the run's last step at {iso(clock.last_time)}.",
                *self._failures_then(),
            ]
        if not self._settings.was_waited_for:
            notes.append("The run was paced, so only commands are compared: no refusals, bids or reported powers.")
        sentence = f"The DERMS answered {count(len(steps), 'observation')} as it did in the run, up to {iso(last)}."
        return Ending(True, sentence, tuple(notes))

    def _failures_then(self) -> tuple[str, ...]:
        return tuple(f"In the run: {each.reason}" for each in self._run.checks if each.name == "derms")

    def _when(self) -> str:
        clock, time = self._run.site.clock, self._journal.time
        return f"At {iso(time)} (step {round((time - clock.start_time) / clock.timestep_s):,})"

    def _close(self, connection: Connection) -> None:
        self._call = operator.call
        try:
            connection.close()
        except Exception:  # a DERMS that was stopped part way may not close, and its answers have been judged
            return


def _is_of_the_record(error: BaseException, run: Run) -> bool:
    return isinstance(error, InputError) and short_path(run.folder) in str(error)

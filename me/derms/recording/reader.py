"""A run's record of its DERMS, read back."""

import math
from collections.abc import Callable, Collection
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple, NoReturn

import numpy as np
import orjson

from me.arrays import Flags, Floats
from me.derms.element_observer import ElementObserver
from me.derms.observer import Observer
from me.derms.recording.command_table import Command, CommandTable
from me.derms.recording.lookups import Lookups
from me.derms.recording.recorder import NAMEPLATES, late_name
from me.derms.recording.snapshots import TRUE, service_of, snapshot_of, telemetry_of
from me.derms.snapshot import Fleets, Snapshot
from me.derms.views import Observation, Site, SiteActions
from me.errors import InputError
from me.phrases import quote, short_path, suggest
from me.record.folder import OBSERVATIONS
from me.record.run import Run, damage_to
from me.record.steps import StepReader

_MOST_LATE = 600  # steps after its own, within which a DERMS's reading of an observation is looked for

Curves = tuple[Floats, dict[str, Floats]]  # the times, and the values of each field


class NotRecorded(InputError):
    """The error for a run folder that has no record of what its DERMS was told."""


class NeverAsked(Exception):
    """The error for something that is kept only if the DERMS asks for it, and that it did not ask for."""


class Truth(NamedTuple):
    """The DERs in one step as they really were, whatever the links told."""

    time: float
    state: Any  # as an observation's `arrays`, at the step's start
    drawn: Any  # the same, whose p_w and q_var are what they drew in the step
    standing: dict[str, Any]  # as `MCInputInterface.standing`, and `CommandLog.behind`


def _never_asked(what: str) -> NoReturn:
    raise NeverAsked(what)


class Recording:
    """What a run's DERMS was told and what it sent, as far as that was on the disk when this was made.

    `on_lack` raises for what is kept only if the DERMS asked for it. Without it, an observation whose elements were
    not read has none.
    """

    def __init__(self, run: Run, on_lack: Callable[[str], Any] | None = None) -> None:
        self.run, self._folder, self._on_lack = run, run.folder / OBSERVATIONS, on_lack
        if not (self._folder / NAMEPLATES).exists():
            raise NotRecorded(f"{short_path(run.folder)} has no record of what a DERMS was told: {_why_not(run)}")
        self._steps = StepReader(self._folder)
        self.times: Floats = self._steps.times  # of the steps, and last that of the observation which is `done`
        self.lookups = Lookups(self._folder, on_lack or _never_asked, self._lookups_kept)
        self._service = lru_cache(4096)(service_of)

    @cached_property
    def fleets(self) -> Fleets:
        with damage_to(self._folder / NAMEPLATES), np.load(self._folder / NAMEPLATES) as arrays:
            nameplates: list[Any] = [(slice(*span), {}) for span in arrays["spans"].tolist()]
            for source, dot, name in (key.partition(".") for key in arrays):
                if dot:
                    nameplates[int(source)][1][name] = arrays[f"{source}.{name}"]
            return Fleets(arrays["kinds"], arrays["controllable"], nameplates, arrays["reported_at"])

    @cached_property
    def observer(self) -> Observer:
        return Observer(self.run.site, self.fleets, ElementObserver(self.run.site.feeder))

    @cached_property
    def site(self) -> Site:
        """It answers only the look-ups that the DERMS made."""
        lookups, none = self.lookups, lambda *_: _never_asked("a link, a log or a bid")
        return self.observer.site(SiteActions(lookups.linear_model, none, none, none, lookups.below, lookups.elements))

    @cached_property
    def table(self) -> CommandTable:
        return CommandTable(self.run)

    @cached_property
    def commands_until(self) -> float:
        """The time before which the table has every command. In a run that is going, later ones are on their way."""
        unsettled = self.value(len(self.times) - 1, "unsettled_since") if len(self.times) else None
        return math.inf if unsettled is None else float(unsettled.item())

    def _lookups_kept(self) -> int:
        return int(self.value(len(self.times) - 1, "lookups")) if len(self.times) else 0

    def step_at(self, time: float) -> int:
        """The last at or before the time, or the first."""
        if not len(self.times):
            raise NotRecorded(f"{short_path(self.run.folder)} has no step in its record.")
        return max(int(np.searchsorted(self.times, time + 1e-6)) - 1, 0)

    def value(self, step: int, name: str) -> Any:
        return self._steps.value(step, name) if step < len(self.times) else None

    def fetched(self, step: int, name: str, within: int = _MOST_LATE) -> Any:
        """Something of this step that is kept only if the DERMS asked for it, or None."""
        later = range(min(within + 1, len(self.times) - step))
        return next((v for n in later if (v := self.value(step + n, late_name(name, n))) is not None), None)

    def observation(self, time: float) -> Observation:
        step = self.step_at(time)
        time = float(self.times[step])
        return self.observer.observation(time, self._snapshot(step), done=time >= self.run.site.clock.end_time)

    def truth(self, time: float) -> Truth | None:
        """None for a step that was not solved to its end."""
        step = self.step_at(time)
        if step + 1 >= len(self.times):
            return None
        names = ("set_point_w", "commanded", "waiting", "clipped", "on_its_way", "cut_off", "silent")
        standing = {name: self.value(step, f"standing.{name}") for name in names}
        behind = self.value(step, "behind")
        standing["behind"] = np.full(len(self.run.site.ders), np.nan) if behind is None else behind
        return Truth(float(self.times[step]), self._true_state(step), self._true_state(step + 1), standing)

    def named(self, step: int) -> Flags:
        """The DERs for which a command was taken in this step."""
        named = self.value(step, "named")
        return np.zeros(len(self.run.site.ders), dtype=bool) if named is None else np.asarray(named)

    def refusals(self, step: int) -> dict[str, str]:
        return dict(orjson.loads(self.value(step, "refused") or b"{}"))

    def commands(self, time: float) -> list[Command]:
        """Those of the step at this time, less the ones that release a DER which was never commanded."""
        step = self.step_at(time)
        if (time := float(self.times[step])) >= self.commands_until:
            return []
        ids, reasons = list(self.run.site.ders), self.refusals(step)
        named = [ids[row] for row in np.flatnonzero(self.named(step) & self.value(step, "addressed")).tolist()]
        refused = self.table.latest(time, reasons, refused=True) if reasons else []
        taken = [each._replace(time=time) for each in self.table.latest(time, named, refused=False)]
        return [each._replace(time=time, reason=reasons[each.der]) for each in refused] + taken

    def last_commands(self, time: float, ders: Collection[str]) -> list[Command]:
        """For each of these DERs that has been sent any, the newest. Its time is when it first had that outcome."""
        addressed = self.value(self.step_at(time), "addressed")
        commands = self.table.latest(time, [der for der in ders if addressed[self._position(der)]])
        reasons = lru_cache(None)(lambda moment: self.refusals(self.step_at(moment)))
        return [
            each._replace(reason=reasons(each.time).get(each.der, "")) if each.status == "refused" else each
            for each in commands
        ]

    def der_curves(self, der: str) -> Curves:
        """What it really drew in each step, its state at the step's start, and the set point that it was under."""
        position, (first, prefix) = self._position(der), self._first_fields()
        source, span = next((n, span) for n, (span, _) in enumerate(self.fleets.nameplates) if position < span.stop)
        wanted = {name: (f"{prefix}ders.{name}", position) for name in ("p_w", "q_var", "online")}
        wanted |= {name: (f"{prefix}{source}.{name}", position - span.start) for name in first[source]}
        wanted["set_point_w"] = ("standing.set_point_w", position)
        curves = dict(zip(wanted, self._steps.channels(list(wanted.values())), strict=True))
        return self.times[:-1], {n: each[1:] if n in ("p_w", "q_var") else each[:-1] for n, each in curves.items()}

    def customer_curves(self, name: str) -> Curves:
        """Its meter as the DERMS was told it, which is of the step before."""
        row = self.run.site.feeder.customers.rows[name]
        p_w, q_var = self._steps.channels([("customers.p_w", row), ("customers.q_var", row)])
        return self.times, {"p_w": p_w, "q_var": q_var}

    def bus_curves(self, bus: str) -> Curves:
        """The voltage of each phase as the DERMS was told it."""
        feeder = self.run.site.feeder
        phases = feeder.buses[bus].phases
        channels = self._steps.channels([("voltage_pu", feeder.node_rows[bus, phase]) for phase in phases])
        return self.times, dict(zip(phases, channels, strict=True))

    def _first_fields(self) -> tuple[list[list[str]], str]:
        prefix = TRUE if self.value(self.step_at(0), f"{TRUE}fields") else ""
        return orjson.loads(self.value(0, f"{prefix}fields")), prefix

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {der: position for position, der in enumerate(self.run.site.ders)}

    def _position(self, der: str) -> int:
        if der not in self._positions:
            raise InputError(f"The run has no DER {quote(der)}. {suggest(der, self._positions)}".strip())
        return self._positions[der]

    def _snapshot(self, step: int) -> Snapshot:
        spans = [span for span, _ in self.fleets.nameplates]
        with damage_to(self._folder):
            return snapshot_of(partial(self.value, step), spans, partial(self._flows, step), self._service)

    def _true_state(self, step: int) -> Any:
        snapshot = self._snapshot(step)
        if self.value(step, f"{TRUE}fields"):
            spans = [span for span, _ in self.fleets.nameplates]
            snapshot = snapshot._replace(telemetry=telemetry_of(partial(self.value, step), spans, TRUE))
        return self.observer.observation(float(self.times[step]), snapshot, done=False).arrays

    def _flows(self, step: int) -> Floats:
        if (flows := self.fetched(step, "flows", _MOST_LATE if self._on_lack else 1)) is not None:
            return np.asarray(flows).reshape(-1, 3)
        if self._on_lack:
            self._on_lack("the observation's elements")
        return np.full((len(self.run.site.feeder.elements), 3), np.nan)


def _why_not(run: Run) -> str:
    if "traces" not in run.tables:
        return "the scenario has no DERMS."
    if "commands" not in run.tables:
        return "an earlier release of ME wrote it. Run the scenario again."
    if run.status == "running":
        return "none has been written yet, or log.observations is false."
    return "log.observations was false, or the folder observations was not copied."

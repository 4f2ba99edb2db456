"""Every voltage stays within its limits."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from me.arrays import Floats
from me.checks.check import CheckContext
from me.checks.limits import LimitCheck
from me.checks.samples import Watched
from me.errors import InputError
from me.files.settings import Locations
from me.model.locations import Locator
from me.phrases import count, some
from me.record.run import Run, Verdict
from me.record.tables import VOLTAGE


class Voltage(LimitCheck):
    """The check `voltage`."""

    uses_baseline: ClassVar[bool] = True

    # ANSI C84.1, range A
    min_pu: Annotated[float, Field(ge=0, le=2)] = 0.95
    max_pu: Annotated[float, Field(ge=0, le=2)] = 1.05
    at: Locations | None = None
    ignore: Locations = Field(default_factory=list)

    def prepare(self, context: CheckContext) -> None:
        with context.findings.collect():
            context.needs("voltages")
        if self.min_pu >= self.max_pu:
            context.findings.error(
                f"{context.place}: min_pu, {self.min_pu:g}, is not below max_pu, {self.max_pu:g}. Swap them."
            )
        if not (VOLTAGE.keeps_side_of(self.min_pu) and VOLTAGE.keeps_side_of(self.max_pu)):
            context.evidence.exact.add("voltages")
        if context.locator:
            watched = self.watched(context.locator, context.place)
            if not watched.rows:
                hint = "Widen them."
                raise InputError(f"{context.place}: `at` and `ignore` leave no node with voltage to look at. {hint}")
            context.evidence.watch(watched.table, watched.selection, watched.rows)

    def watched(self, locator: Locator, place: str) -> Watched:
        """A conductor with no voltage is passed over only if no load is on it."""
        chosen = (locator.feeder.live | locator.feeder.cut_off) & ~locator.nodes_at(self.ignore, place)
        rows = np.flatnonzero(chosen if self.at is None else chosen & locator.nodes_at(self.at, place)).tolist()
        selection = ", ".join(self.at or ["all"]) + (f" less {', '.join(self.ignore)}" if self.ignore else "")
        return Watched("voltages", "voltage_pu", rows, selection)

    def _depth_pu(self, _: Floats, pu: Floats) -> Floats:
        return np.asarray(np.maximum(self.min_pu - pu, pu - self.max_pu))

    def judge(self, run: Run) -> list[Verdict]:
        watched = self.watched(run.site.locator, "")
        rows, found = watched.rows, self.excursions(run, watched, self._depth_pu)
        if found is None:
            return [Verdict(False, "no voltage was measured.", {})]
        figures: dict[str, Any] = {"min_pu": self.min_pu, "max_pu": self.max_pu, "depth_pu": max(found.depth, 0)}
        figures |= {"nodes": found.columns_measured, "nodes_outside": found.columns_outside}
        figures |= {key: list(places) for key, places in (("at", self.at), ("ignore", self.ignore)) if places}
        for name, (value, time, column) in (("lowest", found.lowest), ("highest", found.highest)):
            figures |= {
                f"{name}_pu": value,
                f"{name}_at": ".".join(run.site.feeder.nodes[rows[column]]),
                f"{name}_time": time,
            }
        limits = f"{self.min_pu:g} to {self.max_pu:g} pu"
        side = "lowest" if found.worst.value < self.min_pu else "highest"
        reached = " to ".join(f"{figures[f'{end}_pu']:.4f} ({figures[f'{end}_at']})" for end in ("lowest", "highest"))
        measured = f"{found.columns_measured:,} measured of " if found.columns_measured < len(rows) else ""
        within = f"{measured}{count(len(rows), 'node')} stayed within {limits}, from {reached}."
        worst = f"the {side} was {found.worst.value:.4f} pu at {figures[f'{side}_at']}"
        aside = self.with_no_derms(
            run,
            watched,
            self._depth_pu,
            figures,
            lambda each: f"{each.lowest.value:.4f} to {each.highest.value:.4f} pu",
        )
        verdicts = self.verdict(found, "node", limits, worst, within, figures, aside)
        return [self._with_loads_cut_off(run, rows, verdict) for verdict in verdicts]

    def _with_loads_cut_off(self, run: Run, rows: Sequence[int], verdict: Verdict) -> Verdict:
        """A load between a live phase and a floating one has no voltage, though both nodes may seem sound."""
        feeder = run.site.feeder
        nodes = [".".join(feeder.nodes[row]) for row in rows if feeder.cut_off[row]]
        switches = {control.element for control in feeder.controls if control.kind == "switch"}
        if not nodes or not self.min_pu or any(event["subject"] in switches for event in run.events_of("control")):
            return verdict
        reason = f"the feeder's file leaves loads with no voltage at {some(nodes)}. Connect them, or `ignore` them."
        figures = verdict.figures | {"cut_off": nodes}
        return Verdict(False, reason + ("" if verdict.passed else f" In all, {verdict.reason}"), figures)

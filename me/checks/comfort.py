"""No owner is let down: no cold water, no car left short, no battery under its reserve."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import Field, PrivateAttr

from me.checks.check import Check, CheckContext
from me.checks.running_total import running_total
from me.components.evidence.room import LIMITED
from me.deferred import pd
from me.files.settings import Duration, Settings
from me.phrases import count, iso, number, watts
from me.record.chart import Chart
from me.record.run import Run, Verdict

OWNERS_CARE = {"reserve", "cold_c", "departs"}  # the fields of a battery, a heater and a charger
_MOST_DRAWN = 5  # cases of one kind


class _Kind(NamedTuple):
    """How one kind of trouble is put into words."""

    noun: str
    how_far: Callable[[float], str]
    unit: str  # of its chart
    scale: float = 1


KINDS = {
    "cold_water": _Kind("cold water", lambda c: f"was up to {c:.2g} °C too cold", "°C too cold"),
    "not_charged": _Kind(
        "a car not charged", lambda wh: f"was up to {watts(wh, 'Wh')} short of a full charge", "Wh short"
    ),
    "under_reserve": _Kind(
        "a battery under its reserve",
        lambda share: f"was up to {100 * share:.2g}% of its capacity under its reserve",
        "% of its capacity under",
        100,
    ),
    "withheld": _Kind(
        "a DER in need held back", lambda w: f"was held back by up to {watts(w)} while in need", "s held back"
    ),
}


@dataclass
class _Case:
    """All the times at which one DER had one kind of trouble."""

    der: str
    kind: str
    began: float
    duration_s: float = 0
    depth: float = 0

    def __str__(self) -> str:
        how_far = KINDS[self.kind].how_far(self.depth)
        return f"{self.der} {how_far}, for {number(round(self.duration_s, 3))} s from {iso(self.began)}"


def _rows(run: Run | None) -> Iterator[dict[str, Any]]:
    for block in run.blocks("discomfort") if run and "discomfort" in run.tables else ():
        yield from block.to_pylist()


def _cases(run: Run | None, response_time_s: float = 0) -> tuple[dict[tuple[str, str], _Case], set[str]]:
    """Also the DERs whose trouble a limit or a disconnect caused, which is left out of the cases."""
    limited: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for row in (row for row in _rows(run) if row["kind"] == LIMITED):
        limited[row["der"]].append((row["began"], row["began"] + row["duration_s"] + response_time_s))
    cases: dict[tuple[str, str], _Case] = {}
    excused = set()
    for row in (row for row in _rows(run) if row["kind"] != LIMITED):
        der, kind, began, duration_s = row["der"], row["kind"], row["began"], row["duration_s"]
        spells = limited.get(der, [])
        if kind == "withheld":
            duration_s -= sum(max(min(until, began + duration_s) - max(since, began), 0) for since, until in spells)
        # A tank or a car takes about as long to catch up as it was held back.
        elif any(since <= began <= 2 * until - since for since, until in spells):
            duration_s = 0
        if spells and duration_s <= 0:
            excused.add(der)
            continue
        case = cases.setdefault((der, kind), _Case(der, kind, began))
        case.duration_s, case.depth = case.duration_s + duration_s, max(case.depth, row["depth"])
    return cases, excused


class Comfort(Settings, Check):
    """The check `comfort`. What befalls a DER with no DERMS too counts only if a command makes it worse."""

    uses_baseline: ClassVar[bool] = True

    allowed: Annotated[int, Field(ge=0)] = 0  # DERs
    margin_soc: Annotated[float, Field(ge=0, le=1)] = 0.01
    margin_c: Annotated[float, Field(ge=0)] = 1.0
    margin_wh: Annotated[float, Field(ge=0)] = 100.0
    response_time: Duration = 30.0  # for which a command may hold back a DER in need

    _charts: list[Chart] = PrivateAttr(default_factory=list)

    def prepare(self, context: CheckContext) -> None:
        context.evidence.owners_room = True

    def judge(self, run: Run) -> list[Verdict]:
        if not any(OWNERS_CARE & set(fields) for fields in run.site.der_fields.values()):
            return [Verdict(False, "there is no water heater, charger or battery to look at.", {})]
        without = run.without_derms or run.partial_twin
        anyway, (by_der, excused) = _cases(without)[0], _cases(run, self.response_time)
        cases = list(by_der.values())
        beyond = sorted((each for each in cases if self._excess(each, anyway) > 0), key=lambda each: each.began)
        first: dict[str, _Case] = {}
        for case in beyond:
            first.setdefault(case.der, case)
        failing = list(first.values())
        counts = {kind: sum(case.kind == kind for case in failing) for kind in KINDS}
        passed, also = len(failing) <= self.allowed, len({der for der, _ in anyway})
        figures: dict[str, Any] = counts | {"also_with_no_derms": also}
        figures["failed_at"] = None if passed else failing[self.allowed].began
        lines = {"DERs": running_total(run.site.clock, [case.began for case in failing]), "allowed": self.allowed}
        self._charts = self._charts_of(cases, anyway, None if passed else failing[self.allowed])
        counted = Chart("DERs that let their owner down by more than the margin", "DERs so far", lines)
        self._charts.insert(0 if self.allowed or passed else len(self._charts), counted)
        aside = f", beyond {count(also, 'DER')} that had it with no DERMS too" if also else ""
        if failing and without is None and run.summary["baseline"]["kind"] == "before":
            aside = f", with no baseline run to show what would have happened anyway ({run.summary['baseline']['why']})"
        if excused:
            figures["by_limits"] = len(excused)
            aside += f", leaving out {count(len(excused), 'DER')} that a limit or a disconnect held back"
        if failing:
            worst = max(beyond, key=lambda each: self._excess(each, anyway))
            figures |= {"worst_der": worst.der, "worst_depth": worst.depth, "worst_duration_s": worst.duration_s}
            listed = ", ".join(f"{count(n, 'case')} of {KINDS[each].noun}" for each, n in counts.items() if n)
            reason = f"{listed}{aside}; at the worst, {worst}; the margin is {self._shown_margin(worst.kind)}."
            return [Verdict(passed, reason, figures)]
        reason = f"no cold water, no car left short and no battery under its reserve{aside}"
        if slight := [each for each in cases if (each.der, each.kind) not in anyway]:
            worst = max(slight, key=lambda each: self._excess(each, anyway))
            reason += f", but for {count(len(slight), 'case')} within the margin; at the worst, {worst}"
        return [Verdict(True, f"{reason}.", figures)]

    def charts(self, run: Run) -> list[Chart]:
        return self._charts

    def _charts_of(self, cases: list[_Case], anyway: dict[tuple[str, str], _Case], first: _Case | None) -> list[Chart]:
        """One for each kind of trouble. `first` is the case with which the check failed."""
        by_kind: dict[str, list[_Case]] = defaultdict(list)
        for case in sorted(cases, key=lambda each: (each is not first, -self._excess(each, anyway))):
            by_kind[case.kind] += [case] * (self._size(case, anyway) > 0)
        charts = []
        for name, own in ((name, own) for name, own in by_kind.items() if own):
            kind, drawn = KINDS[name], own[:_MOST_DRAWN]
            lines = {case.der: pd.Series(kind.scale * self._size(case, anyway), [case.began]) for case in drawn}
            title = f"{count(len(own), 'case')} of {kind.noun}: "
            title += f"{'each' if own == drawn else len(drawn)} at its worst, drawn at the time that it began"
            title += ", less what it had with no DERMS" * any((case.der, name) in anyway for case in drawn)
            charts.append(Chart(title, kind.unit, lines | {"margin": kind.scale * self._margin(name)}))
        return charts

    def _excess(self, case: _Case, anyway: dict[tuple[str, str], _Case]) -> float:
        """How far it is past the margin, as a share of that."""
        margin = self._margin(case.kind)
        return (self._size(case, anyway) - margin - 1e-9) / (margin or 1)

    def _size(self, case: _Case, anyway: dict[tuple[str, str], _Case]) -> float:
        """What is held against the margin. What happened with no DERMS too does not count."""
        if case.kind == "withheld":
            return case.duration_s
        same = anyway.get((case.der, case.kind))
        if same and case.kind == "cold_water":  # no DERMS can know of the draw that is coming
            return 0
        return case.depth - (same.depth if same else 0)

    def _margin(self, kind: str) -> float:
        margins = {"cold_water": self.margin_c, "not_charged": self.margin_wh, "under_reserve": self.margin_soc}
        return margins.get(kind, self.response_time)

    def _shown_margin(self, kind: str) -> str:
        return {
            "cold_water": f"{self.margin_c:g} °C",
            "not_charged": watts(self.margin_wh, "Wh"),
            "under_reserve": f"{100 * self.margin_soc:g}%",
            "withheld": f"{number(self.response_time)} s",
        }[kind]

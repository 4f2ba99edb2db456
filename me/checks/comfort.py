"""No owner is let down: no cold water, no car left short, no battery under its reserve."""

from typing import Annotated, Any, ClassVar

from pydantic import Field

from me.checks.check import Check, Judgement, Plan
from me.phrases import count, iso
from me.record.run import RunFolder

_KINDS = {
    "cold_water": "cold water",
    "not_charged": "a car not charged",
    "under_reserve": "a battery under its reserve",
    "withheld": "a DER in need held back",
}


class Comfort(Check):
    """What befalls a DER in the twin run too is not held against the DERMS, unless a command makes it worse."""

    uses_baseline: ClassVar[bool] = True

    allowed: Annotated[int, Field(ge=0)] = 0  # DERs

    def prepare(self, plan: Plan) -> None:
        """The events are always kept."""

    def judge(self, run: RunFolder) -> list[Judgement]:
        if not set(run.site.fleets.values()) - {"pv", "generator"}:
            return [Judgement(False, "there is no water heater, charger or battery to look at.", {})]
        anyway = {event["subject"] for event in run.twin.events_of(*_KINDS)} if run.twin else set()
        first: dict[str, dict[str, Any]] = {}
        for event in run.events_of(*_KINDS):
            if event["kind"] == "withheld" or event["subject"] not in anyway:
                first.setdefault(event["subject"], event)
        cases = list(first.values())
        counts = {kind: sum(case["kind"] == kind for case in cases) for kind in _KINDS}
        passed = len(cases) <= self.allowed
        figures = counts | {
            "also_with_no_derms": len(anyway),
            "failed_at": None if passed else cases[self.allowed]["time"],
        }
        aside = f", beyond {count(len(anyway), 'DER')} that had it with no DERMS too" if anyway else ""
        if cases and run.summary["baseline"]["kind"] == "before":
            aside = f", with no twin run to show what would have happened anyway ({run.summary['baseline']['why']})"
        if not cases:
            return [
                Judgement(True, f"no cold water, no car left short and no battery under its reserve{aside}.", figures)
            ]
        listed = ", ".join(f"{count(number, 'case')} of {_KINDS[kind]}" for kind, number in counts.items() if number)
        return [
            Judgement(passed, f"{listed}{aside}; first, at {iso(cases[0]['time'])}, {cases[0]['message']}", figures)
        ]

"""No owner is let down: no cold water, no car left short, no battery under its reserve."""

from typing import Annotated, Any, ClassVar

from pydantic import Field

from me.checks.check import Check
from me.files.settings import Settings
from me.phrases import count, iso
from me.record.run import Run, Verdict

_KINDS = {
    "cold_water": "cold water",
    "not_charged": "a car not charged",
    "under_reserve": "a battery under its reserve",
    "withheld": "a DER in need held back",
}
_OWNERS_CARE = {"reserve", "cold_c", "departs"}  # the fields of a battery, a heater and a charger


class Comfort(Settings, Check):
    """The check `comfort`. What befalls a DER in the baseline run too counts only if a command makes it worse."""

    uses_baseline: ClassVar[bool] = True

    allowed: Annotated[int, Field(ge=0)] = 0  # DERs

    def judge(self, run: Run) -> list[Verdict]:
        if not any(_OWNERS_CARE & set(fields) for fields in run.site.der_fields.values()):
            return [Verdict(False, "there is no water heater, charger or battery to look at.", {})]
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
            aside = f", with no baseline run to show what would have happened anyway ({run.summary['baseline']['why']})"
        if not cases:
            return [
                Verdict(True, f"no cold water, no car left short and no battery under its reserve{aside}.", figures)
            ]
        listed = ", ".join(f"{count(number, 'case')} of {_KINDS[kind]}" for kind, number in counts.items() if number)
        return [Verdict(passed, f"{listed}{aside}; first, at {iso(cases[0]['time'])}, {cases[0]['message']}", figures)]

"""Two verdicts' figures side by side, and the few of which it is known which way is better."""

from collections.abc import Mapping
from datetime import tzinfo
from typing import Any, Literal, NamedTuple

from me.record.verdict_text import figure_text, telling_figures

Grade = Literal["better", "worse", ""]

_OUTSIDE = "outside_s longest_outside_s"
# By the type of the check. Less is better in these, whatever else the DERMS did.
_SHORTFALLS = {
    "service": "outside_s largest_error depth_w depth_var depth_va outside_wh outside_varh outside_vah "
    "customers_outside ders_outside",
    "tracking": "rms_error rms_error_w",
    "voltage": f"{_OUTSIDE} depth_pu nodes_outside",
    "loading": f"{_OUTSIDE} highest",
    "feeder_head": f"{_OUTSIDE} depth_w",
    "frequency": f"{_OUTSIDE} largest_deviation_hz largest_import_w",
    "comfort": "cold_water not_charged under_reserve withheld",
    "estimate": "largest_error rms_error",
}
# A DERMS can lower these by not doing its work, so less is better only between runs that both did it.
_COSTS = {
    "service": "reached_after_s rebound needless_wh needless_curtailment unreleased_w",
    "side_effects": "unasked_w unasked_var unasked_wh switchings opposed_wh refused",
    "cost": "bill saving",
    "outcome": "curtailed_wh losses_wh tap_moves capacitor_moves",
}
_MORE_IS_BETTER = {("tracking", "score"), ("cost", "saving")}
_SIGNED = ("largest_deviation_hz", "largest_import_w")  # whose size is what counts
_RUNS = ("twin", "self")  # baselines that are alike: a run with no DERMS is its own baseline run

# A change is too slight to grade within this share of the figure, or within the floor of its unit.
_SLIGHT = 0.01
_FLOORS = {"w": 1.0, "var": 1.0, "va": 1.0, "wh": 0.1, "varh": 0.1, "vah": 0.1, "pu": 1e-4, "hz": 1e-4}
_OTHER_FLOOR = 1e-3


class FigureRow(NamedTuple):
    """A figure as it is shown for A and for B."""

    name: str
    a: str
    b: str
    grade: Grade = ""

    @property
    def differs(self) -> bool:
        return self.a != self.b


def figure_rows(
    a: Mapping[str, Any], b: Mapping[str, Any], zone: tzinfo, comparable: bool, both_worked: bool
) -> list[FigureRow]:
    """`comparable` is whether both were measured in the same test, by the same check."""
    # A value that is not known leaves its time out of the others, and another baseline is another yardstick.
    comparable &= not (a.get("unmeasured") or b.get("unmeasured"))
    comparable &= a.get("baseline") == b.get("baseline") or all(each.get("baseline") in _RUNS for each in (a, b))
    kind = str(a.get("type"))
    graded = set(f"{_SHORTFALLS.get(kind, '')} {_COSTS.get(kind, '') * both_worked}".split())
    graded |= {"score"} if kind == "tracking" else set()
    if a.get("early_s") or b.get("early_s"):  # a DERMS that jumps the gun is there at once
        graded.discard("reached_after_s")
    rows = []
    for name in telling_figures({**a, **b}):
        row = FigureRow(name, figure_text(name, a.get(name), zone), figure_text(name, b.get(name), zone))
        if comparable and name in graded and row.differs:
            row = row._replace(grade=_grade(kind, name, a.get(name), b.get(name)))
        rows.append(row)
    return rows


def _grade(kind: str, name: str, a: Any, b: Any) -> Grade:
    if not (isinstance(a, int | float) and isinstance(b, int | float)):
        return ""
    a, b = (abs(a), abs(b)) if name in _SIGNED else (a, b)
    if abs(b - a) <= max(_SLIGHT * max(abs(a), abs(b)), _FLOORS.get(name.rpartition("_")[2], _OTHER_FLOOR)):
        return ""
    return "better" if (b > a) == ((kind, name) in _MORE_IS_BETTER) else "worse"

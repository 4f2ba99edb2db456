"""One service's rows in the tables `limit_steps` and `limit_totals`."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from me.arrays import Flags, Floats
from me.components.evidence.limits.watch import Standing
from me.record.tables import TABLES

# A customer's curtailment is a share of at least this power, since under a limit of 0 W a small load is all that fits.
_LEAST_BASE_W = 2000.0


class Tally:
    """The sums of one service, on one side, for each of its places."""

    def __init__(self, names: Sequence[str], step_s: float) -> None:
        self._names, self._step_s, self._step_h = names, step_s, step_s / 3600
        self._sums = {name: np.zeros(len(names)) for name in TABLES["limit_totals"].values}
        self._holds, self._owes = np.zeros((2, len(names)), dtype=bool)
        self.idle_steps = 0  # since it was last in force

    def note_release(self, time: float, began: Flags, unreleased: Flags, needless_w: Floats) -> None:
        """Before `add`. A place that is not let go is laid to the service whose limit had held it."""
        self._owes = np.where(began, self._holds, self._owes)
        self._holds, self.idle_steps = np.zeros_like(began), self.idle_steps + 1
        if (unreleased := unreleased & self._owes).any():
            sums = self._sums
            sums["unreleased_at"][unreleased & (sums["unreleased_s"] == 0)] = time
            sums["unreleased_s"] += unreleased * self._step_s
            sums["unreleased_w"] = np.maximum(sums["unreleased_w"], np.where(unreleased, needless_w, 0))

    def note_charging(self, time: float, charging_w: Floats) -> None:
        """What batteries and loads still take up at each place, when it should have been let go."""
        sums, charging = self._sums, (charging_w > 0) & self._owes
        sums["charging_at"][charging & (sums["charging_s"] == 0)] = time
        sums["charging_s"] += charging * self._step_s
        sums["charging_w"] = np.maximum(sums["charging_w"], charging_w * charging)

    def add(self, time: float, limit_w: Floats, standing: Standing, needless_w: Floats) -> tuple[Any, ...] | None:
        """A step in which the service is in force with these limits. Returns its row, from the place on."""
        sums, step_s, step_h, margin_w = self._sums, self._step_s, self._step_h, standing.margin_w
        limited, unknown, self.idle_steps = np.isfinite(limit_w), np.isnan(standing.flow_w), 0
        self._holds = holds = (limit_w == standing.limit_w) & ~unknown
        sums["limited_s"] += limited * step_s
        sums["unknown_s"] += (limited & unknown) * step_s
        past_w = standing.flow_w - limit_w
        is_over = past_w > margin_w
        binds = is_over | (standing.unasked_w - limit_w > margin_w)
        sums["bound_s"] += binds * step_s
        sums["tested_s"] += (binds & standing.is_tested) * step_s

        needless_w, held_w, holdable_w = (
            np.where(holds, each, 0) for each in (needless_w, standing.held_w, standing.holdable_w)
        )
        sums["held_wh"] += held_w * step_h
        sums["needless_wh"] += needless_w * step_h
        sums["base_wh"] += np.maximum(needless_w + holdable_w, np.minimum(held_w + holdable_w, _LEAST_BASE_W)) * step_h
        sums["last_over_w"] = np.zeros(len(limit_w))
        over = self._add_excess(time, limit_w, standing, is_over) if is_over.any() else (0.0, 0.0, 0.0)
        if not (limited & ~unknown).any():
            return None
        worst = int(np.nanargmax(past_w))
        return self._names[worst], standing.flow_w[worst], limit_w[worst], *over, held_w.sum(), needless_w.sum()

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """Of the places that it limited, from the place on."""
        sums = self._sums
        for name in ("outside", "unreleased", "charging"):
            sums[f"{name}_at"][sums[f"{name}_s"] == 0] = np.nan
        rows = np.flatnonzero(sums["limited_s"])
        return zip(
            (self._names[row] for row in rows.tolist()), *(each[rows].tolist() for each in sums.values()), strict=True
        )

    def _add_excess(self, time: float, limit_w: Floats, standing: Standing, is_over: Flags) -> tuple[float, ...]:
        sums, margin_w = self._sums, standing.margin_w
        past_w = np.where(is_over, standing.flow_w - limit_w, 0)
        beyond_w = np.where(is_over, np.maximum(standing.inmost_w - limit_w, 0), 0)
        avoidable_w = past_w - beyond_w
        is_late = standing.is_late & (avoidable_w > margin_w)
        outside_w = avoidable_w * is_late
        parts = {"outside_wh": outside_w, "excused_wh": avoidable_w - outside_w, "beyond_reach_wh": beyond_w}
        for name, power_w in parts.items():
            sums[name] += power_w * self._step_h
        sums["out_of_contact_wh"] += np.minimum(beyond_w, standing.out_of_contact_w) * self._step_h
        sums["beyond_reach_s"] += (beyond_w > margin_w) * self._step_s
        sums["last_over_w"] = avoidable_w * (avoidable_w > margin_w)
        sums["outside_at"][is_late & (sums["outside_s"] == 0)] = time
        sums["outside_s"] += is_late * self._step_s
        deeper = outside_w > sums["depth_w"]
        sums["depth_w"][deeper], sums["margin_w"][deeper] = outside_w[deeper], margin_w[deeper]
        return tuple(float(power_w.sum()) for power_w in parts.values())

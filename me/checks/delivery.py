"""Whether a change of power was reached, held and let go."""

import math
from typing import Any

import numpy as np

from me.arrays import Flags, Floats
from me.checks.diagnosis import name_of_failure
from me.checks.lag import in_force
from me.checks.tolerance_band import ToleranceBand
from me.phrases import number

Failure = tuple[str, float]  # a phrase, and its moment

_NEAR = 0.2  # with a wider tolerance, "reached 30%" would read as all that was given
_NOTHING_OWED_S = 1e-3  # of the request. Energies that cancel do so only to rounding.
_LAGS = 31  # that are tried within the response time
_TRANSIT = 0.5  # the tolerance while the group is on its way, as a share of the request
_SHOWS = 0.5  # the tolerance of the mean, for a small service beside large ones


class Delivery(ToleranceBand):
    """The verdict on one change of power, and its figures."""

    def failure(self, allowed_outside_s: float) -> Failure | None:
        unknown = (self.window | self.released) & np.isnan(self.given)
        if unknown.any():
            return "the group's power is not known for part of the window", self.first(unknown)
        outside = self.short | self.over
        used_up = outside & (np.round(np.cumsum(self.spans_s * outside), 6) > allowed_outside_s)
        if used_up.any() or outside[self.held].all():
            note = "; the window left it less than the response time" if self.too_short else ""
            return name_of_failure(self, outside) + note, self.first(used_up if used_up.any() else outside)
        return self._failure_beside_larger() or self._failure_on_the_way() or self._failure_afterwards()

    def limits_at(self, moment: float | None) -> dict[str, Floats]:
        """For a chart, by name: the limit for letting go, and any other beside the band that was broken at `moment`.

        They are in W or var, and NaN where they do not hold.
        """
        now, watched = self.times == moment, self._letting_go()[1]
        edge = self.most + self.margin if self.last_sign > 0 else self.least - self.margin
        lines = {"limit once let go": (self.released | (watched & (self.times <= (moment or 0))), edge)}
        for where, edge, side in self._surges().values():
            if (now & where & (side * self.given > side * edge)).any():
                lines["limit on its way"] = where, edge
        if (now & self.over & ~self.held).any():
            lines["limit on its ramp"] = self.window & self.free & ~self.held, self.most + self.margin
        if (small := self._beside_larger()) and self.first(small[0]) == moment:
            hidden, error, allowed = small
            asked = np.full(len(now), self.mean(self.asked, hidden))
            lines["mean delivered"] = hidden, asked + error
            lines["limit of the mean"] = hidden, asked + math.copysign(allowed, error)
        return {name: np.where(where, edge * self.power_w, np.nan) for name, (where, edge) in lines.items()}

    def _failure_beside_larger(self) -> Failure | None:
        if not (small := self._beside_larger()):
            return None
        hidden, error, _ = small
        gave = f"it gave {self.watts(self.mean(self.own, hidden) + error)} on average"
        name = "overshot" if error > 0 else "fell short"
        return f"{name}: beside the group's larger services, {gave}", self.first(hidden)

    def _beside_larger(self) -> tuple[Flags, float, float] | None:
        """A service that the tolerance of larger ones would hide must still show in the mean.

        The error that the group had just before and after it is the larger ones' own. A rule only resizes its request.
        If the service does not show: when it was hidden, the mean error, and the error that was allowed.
        """
        service, times = self.service, self.times
        hidden = (
            self.held & ~self.recovering & ~self.limited & (self.tolerance * self.scale > max(self.tolerance, _SHOWS))
        )
        if service.origin == "rule" or not hidden.any():
            return None
        around = (times >= service.opens - 2 * self.limit_s) & (times < self.ends + 3 * self.limit_s)
        around &= ~in_force(service, times, self.limit_s) & ~self.recovering & (self.asked != 0) & ~np.isnan(self.given)
        lagged = (
            self.given - self.asked[np.searchsorted(times, times - lag_s, side="right").clip(1) - 1]
            for lag_s in np.linspace(0, self.limit_s, _LAGS)
        )
        errors = min(lagged, key=lambda each: self.mean(each**2, hidden))  # at the DERMS's own lag
        error = self.mean(errors, hidden)
        error = min(error, error - self.mean(errors, around), key=abs) if around.any() else error
        noise = 3 * float(errors[hidden].std()) / math.sqrt(hidden.sum())
        allowed = max(self.tolerance, _SHOWS, noise)
        return None if abs(error) <= allowed else (hidden, error, allowed)

    def _failure_on_the_way(self) -> Failure | None:
        for name, (where, edge, side) in self._surges().items():
            if (surge := where & (side * self.given > side * edge)).any():
                return f"{name}: it gave {self.watts(self.given[surge][0])}", self.first(surge)
        return None

    def _surges(self) -> dict[str, tuple[Flags, Floats, int]]:
        """The response time allows for being slow and for some swing, not for a surge.

        For each kind of surge: when it is looked for, its limit, and 1 if that is an upper limit or else -1.
        """
        slack = np.maximum(self.margin, _TRANSIT * self.scale + self.excused)
        on_the_way, leaving = self.window & ~self.held & self.free, self.after & ~self.since_release & self.free
        before = np.nan_to_num(self.given[self.times < self.service.opens][-1:]).min(initial=0)  # an earlier rebound
        return {
            "overshot on its way": (on_the_way, self.most + slack, 1),
            "had the wrong sign at first": (on_the_way, np.minimum(self.least, before) - slack, -1),
            "overshot after the window": (leaving, self.most + slack, 1),
        }

    def _letting_go(self) -> tuple[Floats, Flags, Flags]:
        """What the group still gives, when that is looked at, and when it is too much."""
        last = self.last_sign
        kept = self.given - self.most if last > 0 else self.least - self.given
        # A group that still owes energy for an earlier service of the other sign may gently take that back.
        owes = (self.around.asked_ws[self.rows] / self.power_w * last < -_NOTHING_OWED_S) & (self.unit == "W")
        counted = np.where(owes & (kept <= _TRANSIT) & self.response.baseline.is_exact, np.minimum(kept, 0), kept)
        watched, holding = self.released, self.released & (counted > self.margin)
        if not holding.any() and self.response.baseline.is_exact:
            # Devices that make up for lost time swing both ways, but never add up to more of the service.
            watched = self.since_release & self.may_let_go & (self.times < self.next_posting) & ~np.isnan(kept)
            spans_s = self.spans_s * watched
            beyond = np.cumsum(np.where(watched, counted - self.margin, 0) * spans_s) > 0
            holding = watched & beyond & (counted > self.margin)
        return kept, watched, holding

    def _failure_afterwards(self) -> Failure | None:
        kept, _, holding = self._letting_go()
        if not holding.any():
            return None
        seconds = number(round(self.first(holding) - self.ends, 3))
        end = "the window" if self.service.cancelled_at is None else "it was cancelled"
        gave = f"it gave {kept[holding][0]:.0%} of the request"
        return f"did not let go: {seconds} s after {end} {gave}", self.first(holding)

    def praise(self) -> str:
        reached_s, early_s = self.reached_s(), self._early_s()
        mark = f"reached {1 - self.tolerance:.0%}" if self.tolerance <= _NEAR else "came within the tolerance"
        reached = "followed it" if reached_s is None else f"{mark} after {number(reached_s)} s"
        reached = f"began {number(early_s)} s before the window" if early_s else reached
        if len(self.service.versions) > 1:
            reached = "followed its changes"
        held = f"{reached}, held it within {self._largest_error():.1%}"
        if (excused := self._excused()).any():
            held += f" but for {self.seconds(excused)} s in which it recovered from a disturbance"
        if (limited := self.held & self.limited).any():
            gave = self.watts(self.mean(self.given, limited))
            held += f" of what limits on its DERs left room for ({gave} on average for {self.seconds(limited)} s)"
            if self._had_no_room():
                held = "by no fault of the DERMS, limits on its DERs left no room for it"
        if self.released.any():
            return f"{held}, and let go" + " when it was cancelled" * (self.service.cancelled_at is not None)
        kept_busy = self.kept_busy[np.searchsorted(self.response.times, self.ends) :].any()
        cause = "another service left no time" if kept_busy else "the run ended too soon"
        return f"{held}; {cause} to show that it let go" if self.after.any() else f"{held} until the run ended"

    def _had_no_room(self) -> bool:
        return bool(self.limited[self.held].all() and self.mean(self.given, self.held) <= self.tolerance)

    def _excused(self) -> Flags:
        beyond = np.maximum(self.least - self.given, self.given - self.most) > self.margin - self.excused
        return np.asarray(self.held & self.recovering & beyond & ~self.short & ~self.over)

    def rebound(self) -> tuple[float, float]:
        """The largest swing the other way, until the group's next service, and its moment. NaN if none was seen."""
        is_cut_short = math.isfinite(self.next_window) or (self.after & ~np.isnan(self.given)).any()
        if not (seen := self.watched_for_rebound()).any():
            return (0.0 if is_cut_short else math.nan), math.nan
        swings = (self.least - self.given)[seen]
        return max(float(swings.max()), 0.0), float(self.times[seen][swings.argmax()])

    def watched_for_rebound(self) -> Flags:
        pushed_back = self.around.pushed(-int(np.sign(self.power_w)))[self.rows]
        return self.after & (self.times < self.next_window) & ~np.isnan(self.given) & ~pushed_back

    def figures(self) -> dict[str, Any]:
        rebound, unit, delivered_w = self.rebound()[0], self.unit.lower(), self.response.delivered_w[self.rows]
        figures = {
            "reached_after_s": self.reached_s(),
            "early_s": self._early_s(),
            f"mean_delivered_{unit}": self.mean(self.given, self.held) * self.power_w + 0,
            "largest_error": self._largest_error(),
            "outside_s": round(float(self.spans_s[self.short | self.over].sum()), 6),
            f"delivered_{unit}h": float(delivered_w[self.window] @ self.spans_s[self.window]) / 3600,
            "rebound": rebound,
            f"rebound_{unit}": 0 - rebound * self.power_w,
        }
        if (limited := self.held & self.limited).any():
            figures["limited_s"] = round(float(self.spans_s[limited].sum()), 6)
            figures |= {"tested_s": 0} if self._had_no_room() else {}
        return {name: None if value is None or math.isnan(value) else value for name, value in figures.items()}

    def _early_s(self) -> float:
        """For how long half the change or more was being given, unasked, when the window opened."""
        opens = int(np.searchsorted(self.response.times, self.service.opens))
        for first in (self.rows.start, 0):
            given, most = self.given_and_most(slice(first, opens))
            if not (giving := given - most >= 0.5).all():
                break
        steps = np.argmin(np.append(giving[::-1], False))
        return round(float(self.response.spans_s[:opens][::-1][:steps].sum()), 6)

    def _largest_error(self) -> float:
        errors = np.maximum(np.maximum(self.least - self.given, self.given - self.most), 0) / self.scale
        return float(errors[self.held & ~self._excused()].max(initial=0))

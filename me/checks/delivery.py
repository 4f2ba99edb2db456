"""One service's delivery against its band, and a name for what went wrong."""

import math
from typing import Any

import numpy as np

from me.arrays import Flags, Floats
from me.checks.baselines import NoBaseline
from me.checks.lag import allowed_lag, in_force, scheduled_w, shares_ders
from me.checks.response import Responses
from me.phrases import iso, number, watts
from me.services.power_change import PowerChange
from me.services.service import Service

Failure = tuple[str, float]  # a phrase, and its moment

_ROUNDING = 1e-9
_CHATTER_EXITS = 3  # from the band
_TRANSIT = 0.5  # the tolerance while the group is on its way, as a share of the request
_SHOWS = 0.5  # the tolerance of the mean, for a small service beside large ones
_NOTHING = 0.01  # against a baseline run, a smaller share of the request is no response at all


class Delivery:
    """The delivery of one change of power.

    Powers here are shares of the most that the service asks within its window. A negative one is the wrong way.
    """

    def __init__(
        self,
        service: Service,
        responses: Responses,
        tolerance: float,
        response_time_s: float,
        recovery_time_s: float,
        allowed_outside_s: float = 0,
    ) -> None:
        self._service, self._responses = service, responses
        self._tolerance, self._limit_s, self._allowed_s = tolerance, response_time_s, allowed_outside_s
        self.response = response = responses.of(service, response_time_s)
        self._times = times = response.times
        self._ends = ends = service.ends or math.inf
        self._window = (times >= service.opens) & (times < ends)
        own_w = scheduled_w([service], times)
        if not own_w.any():
            raise NoBaseline("it asks for nothing at any step of the run, so there is nothing to look at.")
        self._power_w = float(own_w[np.abs(own_w).argmax()])
        self._own, self._given, self._asked = (
            each / self._power_w for each in (own_w, response.delivered_w, response.requested_w)
        )
        earliest, *bounds_w = allowed_lag(responses.run, service.group, times, response.requested_w, response_time_s)
        self._least, self._most = np.sort(np.array(bounds_w) / self._power_w, axis=0)

        # Where services to one group add up, the tolerance is a share of their sum.
        self._scale = np.maximum(np.maximum(np.abs(self._least), np.abs(self._most)), 1)
        self._margin = tolerance * self._scale + _ROUNDING

        self._recovering = responses.recovering(service, times, recovery_time_s)
        self._held = self._window & (earliest >= service.opens) & ~self._recovering
        asked_then = np.abs(scheduled_w([service], earliest) / self._power_w)
        self.too_short = not (self._held & (asked_then > min(2 * tolerance, 0.95))).any()
        if self.too_short:  # to ask for more than nothing by the band, so its last step is held to the request itself
            last = np.flatnonzero(self._window)[-1]
            self._held[last], self._least[last], self._most[last] = True, self._asked[last], self._asked[last]
        self._after = times >= ends
        self._released = (earliest >= ends) & (earliest <= ends + max(response_time_s, response.spans_s.max()))
        self._since_release = earliest >= ends
        self._free = ~self._serving_others() & ~self._recovering
        self._released &= self._free

        self._short = self._held & (self._given < self._least - self._margin)
        not_ahead = self._held | (self._window & self._free) if service.ramp_w_per_s else self._held
        self._over = not_ahead & (self._given > self._most + self._margin)

    def band_w(self) -> tuple[Flags, Floats, Floats]:
        """Where the tolerance is held to, and its two edges."""
        return self._held, (self._least - self._margin) * self._power_w, (self._most + self._margin) * self._power_w

    def failure(self) -> Failure | None:
        unknown = (self._window | self._released) & np.isnan(self._given)
        if unknown.any():
            return "the group's power is not known for part of the window", self._first(unknown)
        outside = self._short | self._over
        used_up = outside & (np.round(np.cumsum(self.response.spans_s * outside), 6) > self._allowed_s)
        if used_up.any() or outside[self._held].all():
            note = "; the window left it less than the response time" if self.too_short else ""
            return self._name_of_failure(outside) + note, self._first(used_up if used_up.any() else outside)
        return self._failure_beside_larger() or self._failure_on_the_way() or self._failure_afterwards()

    def _failure_beside_larger(self) -> Failure | None:
        """A service that the tolerance of larger ones would hide must still show in the mean.

        The error that the group had just before and after it is the larger ones' own. A rule only resizes its request.
        """
        hidden = (
            self._held & (self._margin > max(self._tolerance, _SHOWS) + 2 * _ROUNDING) & (self._least == self._most)
        )
        if self._service.origin == "rule" or not hidden.any():
            return None
        errors, service = self._given - self._asked, self._service
        around = in_force(service, self._times, 3 * self._limit_s) | (self._times < service.opens)
        around &= (self._times >= service.opens - 2 * self._limit_s) & ~self._window & ~self._recovering
        around &= (self._least == self._most) & (self._asked != 0) & ~np.isnan(errors)
        error = self._mean(errors, hidden)
        error = min(error, error - self._mean(errors, around), key=abs) if around.any() else error
        noise = 3 * float(errors[hidden].std()) / math.sqrt(hidden.sum())
        if abs(error) <= max(self._tolerance, _SHOWS, noise):
            return None
        gave = f"it gave {self._watts(self._mean(self._own, hidden) + error)} on average"
        name = "overshot" if error > 0 else "fell short"
        return f"{name}: beside the group's larger services, {gave}", self._first(hidden)

    def _failure_on_the_way(self) -> Failure | None:
        """The response time allows for being slow and for some swing, not for a surge."""
        slack = np.maximum(self._margin, _TRANSIT * self._scale)
        on_the_way, leaving = self._window & ~self._held & self._free, self._after & ~self._since_release & self._free
        before = np.nan_to_num(self._given[self._times < self._service.opens][-1:]).min(initial=0)  # an earlier rebound
        surges = {
            "overshot on its way": on_the_way & (self._given > self._most + slack),
            "had the wrong sign at first": on_the_way & (self._given < np.minimum(self._least, before) - slack),
            "overshot after the window": leaving & (self._given > self._most + slack),
        }
        for name, surge in surges.items():
            if surge.any():
                return f"{name}: it gave {self._watts(self._given[surge][0])}", self._first(surge)
        return None

    def _failure_afterwards(self) -> Failure | None:
        last = self._own[self._own != 0][-1]  # a change may have turned the service round
        kept = self._given - self._most if last > 0 else self._least - self._given
        holding = self._released & (kept > self._margin)
        if not holding.any() and self.response.baseline.is_exact:
            # Devices that make up for lost time swing both ways, but never add up to more of the service.
            later = self._since_release & self._free & (self._times < self._next_posting()) & ~np.isnan(kept)
            spans_s = self.response.spans_s * later
            beyond = np.cumsum(np.where(later, kept - self._margin, 0) * spans_s) > 0
            holding = later & beyond & (kept > self._margin)
        if not holding.any():
            return None
        seconds = number(round(self._first(holding) - self._ends, 3))
        end = "the window" if self._service.cancelled_at is None else "it was cancelled"
        return f"did not let go: {seconds} s after {end} it gave {kept[holding][0]:.0%} of the request", self._first(
            holding
        )

    def _serving_others(self) -> Flags:
        """The times at which a service that does not add up with this one may be the reason why the group is moved.

        That is one of another kind, or one to a group that has some of the same DERs.
        """
        run, group, serving = self._responses.run, self._service.group, np.zeros(len(self._times), dtype=bool)
        for other in (each for each in run.services if not each.asks_nothing and shares_ders(run, each, group)):
            adds_up = other.group == group and isinstance(other.request, PowerChange)
            # A band excuses nothing: it commonly lasts the whole run, and does not say when it binds.
            if other.request.quantity == "p_w" and not adds_up and other.request.judged_by != "feeder_head":
                serving |= in_force(other, self._times, self._limit_s)
        return serving

    def _next_posting(self) -> float:
        """Of a service that may move the same DERs, and that outlasts this one."""
        run = self._responses.run
        others = [each for each in run.services if (each.ends or math.inf) > self._ends and not each.withdrawn]
        sharing = [each for each in others if each.group and shares_ders(run, each, self._service.group)]
        return min((each.posted_at for each in sharing), default=math.inf)

    def _name_of_failure(self, outside: Flags) -> str:
        given, asked, held = self._given, self._asked, self._held
        mean, others = self._mean(given, held), asked - self._own
        inside = held & ~outside
        if np.abs(given[self._window]).max() <= (_NOTHING if self.response.baseline.is_exact else self._tolerance):
            return self._why_nothing_came()
        if name := self._name_of_missed_event(outside):
            return name
        if mean < -self._tolerance and mean * self._mean(asked, held) < 0:
            return f"had the wrong sign: the group changed by {self._watts(mean)}"
        sides = (self._over.astype(int) - self._short)[held]
        exits = np.count_nonzero((sides != 0) & (np.diff(sides, prepend=0) != 0))
        if exits >= _CHATTER_EXITS and abs(mean - self._mean(asked, held)) <= self._tolerance < np.ptp(given[held]):
            if others[held].any():
                span = f"from {self._watts(given[held].min())} to {self._watts(given[held].max())}"
                return f"chattered {span} with the group's other services, leaving the tolerance {exits} times"
            span = f"from {given[held].min():.0%} to {given[held].max():.0%} of the request"
            return f"chattered {span}, leaving the tolerance {exits} times; a right mean, {mean:.0%}, is not enough"
        excess, lack = given - self._most, self._least - given
        if self._over.any() and excess[self._over].max() >= lack[self._short].max(initial=0):
            row = np.flatnonzero(self._over)[np.argmax(excess[self._over])]
            what = "overshot its ramp" if self._own[row] < 1 and self._service.ramp_w_per_s else "overshot"
            gave, wanted = self._watts(given[row]), self._watts(asked[row])
            return f"{what}: it gave {gave} where {wanted} was asked, at {iso(self._times[row])}"
        reached_s = self._reached_s()
        if reached_s is not None and reached_s > self._deadline_s():
            reached = f"{1 - self._tolerance:.0%} after {number(reached_s)} s"
            return f"was late: it reached {reached}; the limit is {number(self._deadline_s())} s"
        if others[self._short].any():
            seconds, (gave, wanted) = (
                self._seconds(self._short),
                (self._mean(each, self._short) for each in (given, asked)),
            )
            together = f"where this and the group's other services asked for {self._watts(wanted)} together"
            return f"fell short for {seconds} s: it gave {self._watts(gave)} on average {together}"
        if reached_s is None:
            most = max(given[self._window].max(), 0)
            return f"fell short: it gave at most {most:.0%} of the request, and {mean:.0%} on average"
        left_s = number(round(self._first(self._short) - self._service.opens, 3))
        if not inside[self._times > self._first(self._short)].any():
            return f"gave up after {left_s} s, and then gave {self._mean(given, self._short):.0%} of the request"
        seconds, lowest = self._seconds(outside), given[self._short].min()
        return f"did not hold it: after {left_s} s it left the tolerance for {seconds} s, down to {lowest:.0%}"

    def _name_of_missed_event(self, outside: Flags) -> str:
        """If it was right until the service was changed, or until DERs went offline or came back."""
        row = int(outside.argmax())
        time, was_right = self._times[row], self._held[:row].any()
        gave = f"at {iso(time)} it gave {self._watts(self._given[row])} where {self._watts(self._asked[row])} was asked"
        if was_right and self._recovering[row - 1]:
            return f"did not recover after DERs went offline or came back: {gave}"
        changes = [since for _, since, _ in self._service.versions[1:] if since <= time]
        if changes and was_right and changes[-1] > self._service.opens:
            return f"did not follow the change of {iso(changes[-1])}: {gave}"
        return ""

    def _why_nothing_came(self) -> str:
        """Did another group move in its place, or did it move too late?"""
        run, service, window = self._responses.run, self._service, self._window
        own = set(run.site.groups[service.group])
        asked_too = {
            other.group
            for other in run.services
            if other.begins < (service.ends or math.inf)
            and (other.ends or math.inf) > service.begins
            and not (other.asks_nothing or other.withdrawn)
        }
        if self._mean(self._responses.elsewhere_w(service, self._limit_s) / self._power_w, window) > 0.5:
            others = [
                name for name, buses in run.site.groups.items() if own.isdisjoint(buses) and name not in asked_too
            ]
            moved = {
                name: self._mean(self._responses.change(name, service, self._limit_s).values / self._power_w, window)
                for name in others[:50]
            }
            mover = max(moved, key=moved.__getitem__, default=None)
            if mover and moved[mover] > 0.5:
                return (
                    f"used the wrong group: {mover} changed by {self._watts(moved[mover])}, and {service.group} did not"
                )
            if asked_too == {service.group}:
                return f"used the wrong group: DERs outside {service.group} moved, and those in it did not"
        if (late := self._after & (self._given - self._most >= 1 - self._tolerance)).any():
            return f"was late: it first gave the change after the window had closed, at {iso(self._first(late))}"
        return f"ignored the request: the group changed by {self._watts(self._mean(self._given, self._held))}"

    def praise(self) -> str:
        reached_s, early_s = self._reached_s(), self._early_s()
        reached = (
            "followed it" if reached_s is None else f"reached {1 - self._tolerance:.0%} after {number(reached_s)} s"
        )
        reached = f"began {number(early_s)} s before the window" if early_s else reached
        if len(self._service.versions) > 1:
            reached = "followed its changes"
        held = f"{reached}, held it within {self._largest_error():.1%}"
        if (excused := self._excused()).any():
            held += f" but for {self._seconds(excused)} s in which it recovered from a disturbance"
        if self._released.any():
            return f"{held}, and let go"
        cause = "the run ended too soon" if self._free[self._after].all() else "another service left no time"
        return f"{held}; {cause} to show that it let go" if self._after.any() else f"{held} until the run ended"

    def _excused(self) -> Flags:
        outside = (self._given < self._least - self._margin) | (self._given > self._most + self._margin)
        return np.asarray(self._window & self._recovering & outside)

    def rebound(self) -> tuple[float, float]:
        """The largest swing the other way, until the group's next service, and its moment. NaN if none was seen."""
        service = self._service
        later = [
            other.begins
            for other in self._responses.run.services
            if shares_ders(self._responses.run, other, service.group)
            and not (other.withdrawn or other.asks_nothing)
            and other.begins >= (service.ends or math.inf)
        ]
        seen = self._after & (self._times < min(later, default=math.inf)) & ~np.isnan(self._given)
        if not seen.any():
            return (0.0 if later else math.nan), math.nan
        swings = (self._least - self._given)[seen]
        return max(float(swings.max()), 0.0), float(self._times[seen][swings.argmax()])

    def figures(self) -> dict[str, Any]:
        rebound = self.rebound()[0]
        figures = {
            "reached_after_s": self._reached_s(),
            "early_s": self._early_s(),
            "mean_delivered_w": self._mean(self._given, self._held) * self._power_w + 0,
            "largest_error": self._largest_error(),
            "outside_s": round(float(self.response.spans_s[self._short | self._over].sum()), 6),
            "delivered_wh": float(np.dot(self.response.delivered_w[self._window], self.response.spans_s[self._window]))
            / 3600,
            "rebound": rebound,
            "rebound_w": 0 - rebound * self._power_w,
        }
        return {name: None if value is None or math.isnan(value) else value for name, value in figures.items()}

    def _reached_s(self) -> float | None:
        """Until the service's own part is all but given, on top of what the group's other services ask."""
        reached = self._window & (self._given >= self._asked - self._own + 1 - self._margin)
        return round(self._first(reached) - self._service.opens, 6) if reached.any() else None

    def _early_s(self) -> float:
        """For how long half the change or more was being given, unasked, when the window opened."""
        before = self._times < self._service.opens
        giving = (self._given - self._most >= 0.5)[before]
        return round(float(self.response.spans_s[before][::-1][: np.argmin([*giving[::-1], False])].sum()), 6)

    def _deadline_s(self) -> float:
        return round(self._limit_s + self._first(self._own >= 1) - self._first(self._window), 3)

    def _largest_error(self) -> float:
        errors = np.maximum(np.maximum(self._least - self._given, self._given - self._most), 0) / self._scale
        return float(errors[self._held].max())

    def _mean(self, values: Floats, where: Flags) -> float:
        return float(np.average(values[where], weights=self.response.spans_s[where]))

    def _seconds(self, where: Flags) -> str:
        return number(round(self.response.spans_s[where].sum(), 3))

    def _first(self, where: Flags) -> float:
        return float(self._times[where][0])

    def _watts(self, share: float) -> str:
        return watts(round(share * self._power_w, 1) + 0)

"""All that ME ever writes to a real device, and its undoing. Values are in SunSpec's sign."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

from me.phrases import number
from me.protocols.sunspec.client.client import Client, Unreachable, Unsuitable

_REFRESHES = 3  # in each period of the reversion timer


class Way(NamedTuple):
    """The points of one SunSpec model that set or limit a power: value, enable switch, reversion timer and mode."""

    model: int
    value: str
    switch: str
    timer: str
    mode: tuple[str, int] | None = None
    in_percent: bool = False  # of its largest power

    @property
    def is_limit(self) -> bool:
        return self.value == "WMaxLimPct"


SET_POINT = [
    Way(704, "WSet", "WSetEna", "WSetRvrtTms", ("WSetMod", 1)),
    Way(704, "WSetPct", "WSetEna", "WSetRvrtTms", ("WSetMod", 0), in_percent=True),
]
LIMIT = [
    Way(704, "WMaxLimPct", "WMaxLimPctEna", "WMaxLimPctRvrtTms", in_percent=True),
    Way(123, "WMaxLimPct", "WMaxLim_Ena", "WMaxLimPct_RvrtTms", in_percent=True),
]
REACTIVE = [
    Way(704, "VarSet", "VarSetEna", "VarSetRvrtTms", ("VarSetMod", 4)),
    Way(704, "VarSetPct", "VarSetEna", "VarSetRvrtTms", ("VarSetMod", 0), in_percent=True),
    Way(123, "VArWMaxPct", "VArPct_Ena", "VArPct_RvrtTms", ("VArPct_Mod", 1), in_percent=True),
]


class Control:
    """ME's control of a real device's P or Q, which writes the set point and later restores the old settings.

    It outlives a connection, since it knows what the device held before.
    """

    def __init__(self, client: Client, ways: Sequence[Way], low: float, high: float, revert_after_s: float) -> None:
        self._revert_after_s = revert_after_s
        self._found: dict[str, float] = {}  # of the points that may have been written, in the order of writing
        self._sent: tuple[float, float] | None = None  # the register's value, and the wall time
        client.refresh(*{way.model for way in ways})
        self._out_w = client.first((702, "WMax"), (702, "WMaxRtg"), (121, "WMax"), (120, "WRtg"))
        self._in_w = client.first((702, "WChaRteMax"), (702, "WChaRteMaxRtg"), (120, "MaxChaRte"))
        if ways is REACTIVE:
            self._in_w = self._out_w
            rated = [client.first((702, f"VarMax{side}"), (702, f"VarMax{side}Rtg")) for side in ("Abs", "Inj")]
        else:
            rated = [self._in_w, self._out_w]
        # Model 704 takes a percent of WMax, and a device may take it of its charge rating. The larger is safe.
        self._in_w = max(self._in_w, self._out_w)
        # A rating that is not implemented is NaN, and bounds nothing.
        self._low, self._high = max(low, -rated[0]), min(high, rated[1])
        way = next((way for way in ways if self._is_usable(client, way)), None)
        if way is None:
            names = " or ".join(f"{way.value} of model {way.model}" for way in ways)
            raise Unsuitable(f"it has no {names} that ME can use, with its switch, scale factor and rating")
        self.way = way
        self._read_prior_settings(client)
        self._raw(client, 0)

    @property
    def is_on(self) -> bool:
        return bool(self._found)

    def describe_found(self) -> str:
        return ", ".join(f"{self.way.model}.{name} = {number(raw)}" for name, raw in reversed(self._found.items()))

    def forget_sent(self) -> None:
        """After a lost connection, in which the device may have restarted or reverted."""
        self._sent = None

    def follow(self, client: Client, fed: float) -> str | None:
        """NaN gives the power back to the device. Returns what was done, if that is news."""
        if math.isnan(fed):
            return self.undo(client)
        way, last = self.way, self._sent
        if last is None:
            client.refresh(way.model)
        if not self._found:
            self._read_prior_settings(client)
        raw = self._raw(client, fed)
        refresh_due = last and self.has_timer and time.monotonic() - last[1] > self._revert_after_s / _REFRESHES
        if last and last[0] == raw and not refresh_due:
            return None
        client.refresh(way.model)
        raw = self._raw(client, fed)
        # The switch comes last, so that it never turns on a value or a mode that was there before.
        writes = self._timer_writes(client) | {way.value: raw} | dict([way.mode] if way.mode else []) | {way.switch: 1}
        self._found = self._found or {name: client.raw(way.model, name) for name in writes}
        self._write(client, writes, always=(way.value, way.switch))
        self._sent = raw, time.monotonic()
        shown = f"{number(round(raw * client.step(way.model, way.value), 10))}{'%' * way.in_percent}"
        return None if last and last[0] == raw else f"was sent {way.model}.{way.value} = {shown}"

    def undo(self, client: Client) -> str | None:
        if not self._found:
            return None
        client.refresh(self.way.model)
        self._sent = None
        self._write(client, dict(reversed(self._found.items())))
        done, self._found = f"was set back to {self.describe_found()}", {}
        return done

    def _is_usable(self, client: Client, way: Way) -> bool:
        names = [way.value, way.switch, *([way.mode[0]] if way.mode else [])]
        bases = [self._out_w] * (self._high > 0 or way.is_limit) + [self._in_w] * (self._low < 0)
        known = all(math.isfinite(client.value(way.model, name)) for name in names)
        return known and not (way.in_percent and not all(base > 0 for base in bases))

    def _read_prior_settings(self, client: Client) -> None:
        """A limit that is already on may be the site's own, so ME only ever goes below it."""
        way = self.way
        was_on = client.raw(way.model, way.switch) != 0
        if was_on and not way.is_limit:
            raise Unsuitable(f"its {way.switch} of model {way.model} is on, so something else commands it")
        self._ceiling = client.raw(way.model, way.value) if was_on else math.inf
        # An older timer can only switch the limit off, which would lift the site's.
        reverts = [f"{way.switch}Rvrt", *([f"{way.value}Rvrt"] if was_on else [])]
        can_revert = all(math.isfinite(client.raw(704, name)) for name in reverts) if way.model == 704 else not was_on
        self.has_timer = can_revert and math.isfinite(client.raw(way.model, way.timer))

    def _timer_writes(self, client: Client) -> dict[str, float]:
        """They let the device undo it all by itself, if ME is killed or cut off."""
        way, was_on = self.way, math.isfinite(self._ceiling)
        if not self.has_timer:
            return {}
        then = {f"{way.value}Rvrt": self._ceiling} if was_on else {}
        then |= {f"{way.switch}Rvrt": int(was_on)} if way.model == 704 else {}
        return then | {way.timer: math.ceil(self._revert_after_s)}

    def _raw(self, client: Client, fed: float) -> int:
        """The nearest that the register can hold within the limits. Rounding never takes it past one."""
        way = self.way

        def in_steps(power: float) -> float:
            base = (self._out_w if power > 0 else self._in_w) / 100 if way.in_percent else 1
            return round(power / base / client.step(way.model, way.value), 6) if power else 0

        if not math.isfinite(client.step(way.model, way.value)):
            raise Unreachable(f'the scale factor of {way.value} reads "not implemented"')
        least, most = client.raw_range(way.model, way.value)
        least, most = max(least, math.ceil(in_steps(self._low))), min(most, math.floor(in_steps(self._high)))
        if least > most:
            raise Unsuitable(f"no value of its {way.value} lies within both its rating and the limits of control")
        return int(min(max(round(in_steps(min(max(fed, self._low), self._high))), least), most, self._ceiling))

    def _write(self, client: Client, writes: dict[str, float], always: Sequence[str] = ()) -> None:
        """Only what differs, since some devices keep these points in flash. Then it is read back."""
        model = self.way.model
        for name, raw in writes.items():
            if name in always or client.raw(model, name) != raw:
                client.write(model, name, raw)
        client.refresh(model)
        for name, raw in writes.items():
            if (holds := client.raw(model, name)) != raw:
                raise Unreachable(f"it took {name} = {number(raw)} for model {model}, and reads {number(holds)}")

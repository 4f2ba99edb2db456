"""What may be written to a device, and what it then means. Here SunSpec's sign becomes ME's."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from me.protocols.sunspec.devices.registers import Key, Registers


class Ratings(NamedTuple):
    """A device's ratings, none of which is negative."""

    out_w: float
    in_w: float
    va: float
    var: float
    stores: bool


class Allowed(NamedTuple):
    """The values that a point may be given, and the one that it starts with."""

    low: float
    high: float
    first: float = 0
    but: tuple[int, ...] = ()


class Function(NamedTuple):
    """Points that act together. Writing any of them starts its reversion timer anew."""

    model: int
    points: Mapping[str, Allowed]
    timer: str
    reverts: Mapping[str, str | int]  # what a point then takes: the value of another, or a number
    remaining: str | None = None

    def is_on(self, registers: Registers) -> bool:
        """Its switch is the first of `reverts`."""
        switch = next(iter(self.reverts))
        return registers[self.model, switch] != self.points[switch].first

    def revert(self, registers: Registers) -> None:
        for name, source in self.reverts.items():
            registers[self.model, name] = registers[self.model, source] if isinstance(source, str) else source


_SWITCH, _ANY = Allowed(0, 1), Allowed(-math.inf, math.inf)
_PERCENT, _LIMIT = Allowed(-100, 100), Allowed(0, 100, first=100)
_ONLY_ZERO = Allowed(0, 0)


def _of_704(name: str, values: Mapping[str, Allowed], **modes: Allowed) -> Function:
    reverting = {f"{name}Ena": _SWITCH, **values}
    points = reverting | {f"{point}Rvrt": allowed for point, allowed in reverting.items()} | modes
    reverts = {point: f"{point}Rvrt" for point in reverting}
    return Function(704, points | {f"{name}RvrtTms": _ANY}, f"{name}RvrtTms", reverts, f"{name}RvrtRem")


def _older(model: int, name: str, switch: str, ramps: bool = True, **points: Allowed) -> Function:
    """A change may come at any moment of its WinTms, and comes at the first. ME has no ramp for its RmpTms."""
    times = {f"{name}_WinTms": _ANY, f"{name}_RvrtTms": _ANY} | ({f"{name}_RmpTms": _ONLY_ZERO} if ramps else {})
    points = {switch: _SWITCH} | points | times
    return Function(model, points, f"{name}_RvrtTms", {switch: int(points[switch].first)})


_OF_ALL = [
    _of_704("WSet", {"WSet": _ANY, "WSetPct": _PERCENT}, WSetMod=_SWITCH),
    _older(123, "Conn", "Conn", ramps=False, Conn=Allowed(0, 1, first=1)),
]
_OF_GENERATORS = [
    _of_704("WMaxLimPct", {"WMaxLimPct": _LIMIT}),
    _of_704("VarSet", {"VarSet": _ANY, "VarSetPct": _PERCENT}, VarSetMod=Allowed(0, 4, but=(2,)), VarSetPri=_SWITCH),
    _older(123, "WMaxLimPct", "WMaxLim_Ena", WMaxLimPct=_LIMIT),
    _older(123, "VArPct", "VArPct_Ena", VArWMaxPct=_PERCENT, VArMaxPct=_PERCENT, VArPct_Mod=Allowed(0, 2)),
]
_RATE = Allowed(-100, 100, first=100)


def functions_of(ratings: Ratings) -> list[Function]:
    functions = _OF_ALL + _OF_GENERATORS * bool(ratings.out_w)
    if ratings.stores:
        most = Allowed(0, ratings.in_w * 1.001 + 0.5, first=ratings.in_w)  # as it reads, it may have been rounded up
        rates = {"StorCtl_Mod": Allowed(0, 3), "InWRte": _RATE, "OutWRte": _RATE, "WChaMax": most}
        functions.append(_older(124, "InOutWRte", "StorCtl_Mod", True, **rates, ChaGriSet=Allowed(1, 1, first=1)))
    return functions


def refusal(key: Key, value: float, allowed: Allowed) -> str | None:
    if allowed.low <= value <= allowed.high and value not in allowed.but:
        return None
    if math.isnan(value):
        return f'{key[1]} of model {key[0]} cannot be set to "not implemented"'
    takes = f"only {allowed.low:g}" if allowed.low == allowed.high else f"{allowed.low:g} to {allowed.high:g}"
    takes += "".join(f" but not {each}" for each in allowed.but)
    return f"{key[1]} of model {key[0]} takes {takes}, and was given {value:g}"


def control_of(registers: Registers, ratings: Ratings) -> dict[str, float]:
    """What the registers ask for as they stand."""
    if registers.symbol((123, "Conn")) == "DISCONNECT":
        return {"p_w": 0, "q_var": 0} if ratings.var else {"p_w": 0}
    least_w, most_w = _storage_range_w(registers)
    for model, switch in ((704, "WMaxLimPctEna"), (123, "WMaxLim_Ena")):
        if registers[model, switch] == 1:  # it also holds against a discharge that model 124 forces
            least_w = max(least_w, 0 - ratings.out_w * registers[model, "WMaxLimPct"] / 100)
            most_w = max(most_w, least_w)
    control = {"p_w": 0 - _fed_w(registers, ratings), "q_var": 0 - _fed_var(registers, ratings)}
    control |= {"min_p_w": least_w, "max_p_w": most_w}
    return {name: value for name, value in control.items() if math.isfinite(value)}


def _fed_w(registers: Registers, ratings: Ratings) -> float:
    if registers[704, "WSetEna"] != 1:
        return math.nan
    if registers.symbol((704, "WSetMod")) == "WATTS":
        return registers[704, "WSet"]
    percent = registers[704, "WSetPct"]
    return percent / 100 * (ratings.out_w if percent > 0 else ratings.in_w)


def _fed_var(registers: Registers, ratings: Ratings) -> float:
    if registers[704, "VarSetEna"] == 1:
        bases = {"W_MAX_PCT": ratings.out_w, "VAR_MAX_PCT": ratings.var, "VA_MAX_PCT": ratings.va}
        base = bases.get(str(registers.symbol((704, "VarSetMod"))))
        return registers[704, "VarSet"] if base is None else registers[704, "VarSetPct"] / 100 * base
    mode = registers.symbol((123, "VArPct_Mod"))
    if registers[123, "VArPct_Ena"] != 1 or mode == "NONE":
        return math.nan
    name, base = ("VArWMaxPct", ratings.out_w) if mode == "WMax" else ("VArMaxPct", ratings.var)
    return registers[123, name] / 100 * base


def _storage_range_w(registers: Registers) -> tuple[float, float]:
    """Model 124 bounds each direction, and a negative bound forces the other. Bounds that cross make it stand by."""
    mode, per_percent = registers[124, "StorCtl_Mod"], registers[124, "WChaMax"] / 100
    least_w = 0 - registers[124, "OutWRte"] * per_percent if mode in (2, 3) else -math.inf
    most_w = registers[124, "InWRte"] * per_percent if mode in (1, 3) else math.inf
    return (least_w, most_w) if least_w <= most_w else (0, 0)

"""A controllable source as the run drives it. What a user's class gives is checked here, and nowhere else."""

import math
from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np

from me.arrays import Complexes, Floats
from me.devices.fields import NameplateFields, StateFields
from me.errors import InputError
from me.fields import Flag, fields_of
from me.files.parts import Part, blame, blamed
from me.inputs.inverters.source import InverterSource
from me.inputs.source import DER, ControllableSource, Target
from me.phrases import count, iso, number, quote, suggest, watts

# A field that has no meaning without others, of the nameplate or of the state.
_NEEDS = {
    "soc": ("capacity_wh",),
    "capacity_wh": ("soc",),
    "reserve": ("soc",),
    "charged_at_per_mwh": ("soc",),
    "cold_c": ("temperature_c",),
    "deadband_wh": ("needed_wh",),
    "departs": ("needed_wh",),
}
_MAY_BE_EMPTY = ("departs",)
_ABOVE_ZERO = ("capacity_wh", "efficiency", "rated_va", "deadband_wh")
_ROUNDING = 1e-6


def call_at(part: Part[Any], method: str, time: float) -> str:
    return f"{part.call(method)}, at {iso(time)} ({number(time)}),"


def checked_powers(given: Any, ders: Sequence[DER], part: Part[Any], method: str, time: float) -> Complexes:
    powers = _as_array(given)
    if powers.shape != (len(ders),) or powers.dtype.kind not in "iufc":
        expected = f"Return a list of {count(len(ders), 'number')}, one for each DER."
        raise InputError(f"{call_at(part, method, time)} gave {quote(repr(given))}. {expected}")
    if not np.isfinite(powers).all():
        position = int(np.argmin(np.isfinite(powers)))
        gave = f"gave {powers[position]} for {ders[position].id}"
        raise InputError(f"{call_at(part, method, time)} {gave}. Return a finite power.")
    return powers


class ControlledFleet:
    """The DERs of a controllable source, with their nameplate and their latest state as arrays by field."""

    def __init__(self, part: Part[Any], ders: Sequence[DER], start_time: float | None) -> None:
        """`start_time` is None if the scenario's clock has errors."""
        self._part, self._is_users, self.ders, self.count = part, part.is_users, ders, len(ders)
        self.source: ControllableSource = part.instance
        self.name = str(self.source.name or type(self.source).__name__)
        if type(self.source).power is not ControllableSource.power:
            hint = "Give the DERs' own power as own_p_w in state()."
            raise InputError(f"{part.call('power')} would never be called, since the source takes commands. {hint}")
        who = part.call("nameplate")
        with blame(who):
            given = self.source.nameplate()
        self.nameplate = self._checked(given, NameplateFields, who)
        if lacking := [name for name in ("min_p_w", "max_p_w") if name not in self.nameplate]:
            raise InputError(f"{who} gave no {lacking[0]}. Give the range in which the DERs can be commanded.")
        self._refuse(self.nameplate["min_p_w"] > self.nameplate["max_p_w"], who, "a min_p_w above its max_p_w")
        if "on_off" in self.nameplate:
            feeds_in = self.nameplate["on_off"] & (self.nameplate["min_p_w"] < 0)
            self._refuse(feeds_in, who, "on_off, which is for a load, and a min_p_w below 0")
        if isinstance(self.source, InverterSource):
            self.nameplate.setdefault("smart_inverter", np.ones(self.count, dtype=bool))
        if "capacity_wh" in self.nameplate:
            self.nameplate.setdefault("efficiency", np.ones(self.count))
        self.unset: Floats = np.full(self.count, np.nan)  # a column of a control that none of its DERs has
        self.source_state: dict[str, Floats] = {}  # as the source gave it
        self.state = self.source_state  # with the own power that a default control leaves
        self.commanded_since = math.inf  # the first step at which a command decided the power of one of its DERs
        self._time = math.nan
        if start_time is not None and (self._is_users or not self.source.live):
            self.begin(start_time, None)  # so that `me validate` sees the state too
            self._time = math.nan if self.source.live else start_time

    @property
    def fields(self) -> list[str]:
        return list(self.nameplate | self.state)

    def begin(self, time: float, voltage_pu: Floats | None) -> None:
        if time == self._time:  # the first step's state is asked for before the run
            return
        self._time = time
        given = self._call("state", time, voltage_pu)
        self.state = self.source_state = self._checked_state(given) if self._is_users else given

    def settle(self, voltage_pu: Floats) -> bool:
        """Before the first step. Returns whether the source gave a new state."""
        given = self._call("state_before_start", self._time, voltage_pu)
        if given is not None:
            self.state = self.source_state = self._checked_state(given) if self._is_users else given
        return given is not None

    def own_powers(self) -> Complexes:
        """What its DERs draw in this step with no command."""
        return np.asarray(self.state.get("own_p_w", 0) + 1j * self.state.get("own_q_var", np.zeros(self.count)))

    def respond(self, target: Target) -> tuple[Complexes, Complexes]:
        """The powers in this step, and those that the DERs are heading for."""
        given = self._powers("respond", self._call("respond", self._own_copy(target)))
        goal = given if (settled := self.settles_at(target)) is None else settled
        if target.modes and not self.source.live and not target.modes.connected.all():
            # A live source tells what a real device does, and ME must not hide one that stays on.
            return np.where(target.modes.connected, given, 0), np.where(target.modes.connected, goal, 0)
        return given, goal

    def settles_at(self, target: Target) -> Complexes | None:
        goal = self._call("settles_at", self._own_copy(target))
        return None if goal is None else self._powers("settles_at", goal)

    def advance(self, p_w: Floats) -> None:
        self._call("advance", p_w)

    def _call(self, method: str, *arguments: Any) -> Any:
        try:
            return getattr(self.source, method)(*arguments)
        except (Exception, SystemExit) as error:
            if not self._is_users:
                raise
            raise blamed(call_at(self._part, method, self._time), error) from error

    def _own_copy(self, target: Target) -> Target:
        """A user's class may change the arrays that it is given."""
        return deepcopy(target) if self._is_users else target

    def _powers(self, method: str, given: Any) -> Complexes:
        if self._is_users:
            return checked_powers(given, self.ders, self._part, method, self._time).astype(complex)
        return np.asarray(given, dtype=complex)

    def _checked_state(self, given: Any) -> dict[str, Floats]:
        who = call_at(self._part, "state", self._time)
        state = {name: self.nameplate[name] for name in ("min_p_w", "max_p_w")} | self._checked(given, StateFields, who)
        low, high = state["min_p_w"], state["max_p_w"]
        self._refuse(low > high, who, "a min_p_w above its max_p_w")
        own_w = state.setdefault("own_p_w", np.clip(0, low, high))
        if (outside := (own_w < low - _ROUNDING) | (own_w > high + _ROUNDING)).any():
            row = int(outside.argmax())
            span = f"its range of {watts(low[row])} to {watts(high[row])}"
            self._refuse(outside, who, f"an own_p_w of {watts(own_w[row])}, outside {span}")
        if self.source_state and state.keys() != self.source_state.keys():
            changed = ", ".join(sorted(state.keys() ^ self.source_state.keys()))
            raise InputError(f"{who} gave other fields than at first ({changed}). Give the same at every step.")
        has = state.keys() | self.nameplate.keys()
        for name, needed in ((key, each) for key in _NEEDS if key in has for each in _NEEDS[key]):
            if needed not in has:
                where = "nameplate()" if needed in fields_of(NameplateFields) else "state()"
                raise InputError(f"{self._part.place}: DERs that have {name} also need {needed}. Give it in {where}.")
        return state

    def _checked(self, given: Any, declared: type, who: str) -> dict[str, Any]:
        fields, arrays = fields_of(declared), {}
        if not isinstance(given, Mapping):
            raise InputError(f"{who} gave {quote(repr(given))}. Return a dictionary, by the names of the fields.")
        for name, value in given.items():
            if name not in fields:
                hint = suggest(str(name), fields, f"The fields are {', '.join(fields)}.")
                raise InputError(f"{who} gave the unknown field {quote(name)}. {hint}")
            is_flag, values = fields[name].type is Flag, _as_array(value)
            if values.shape not in ((), (self.count,)) or values.dtype.kind not in ("b" if is_flag else "iuf"):
                each = "True or False" if is_flag else "a number"
                raise InputError(f"{who} gave {quote(repr(value))} as {name}. Give {each}, or one for each DER.")
            arrays[name] = values = np.full(self.count, values, dtype=bool if is_flag else float)
            if self._is_users:
                empty = np.isnan(values) & (name not in _MAY_BE_EMPTY)
                self._refuse(empty | np.isinf(values), who, f"a {name} that is not a finite number")
                if fields[name].about.unit == "share":
                    self._refuse(np.abs(values - 0.5) > 0.5 + _ROUNDING, who, f"a {name} outside 0 to 1")
                if name in _ABOVE_ZERO:
                    self._refuse(values <= 0, who, f"a {name} that is not above 0")
        return arrays

    def _refuse(self, wrong: Any, who: str, what: str) -> None:
        if wrong.any():
            raise InputError(f"{who} gave {self.ders[int(wrong.argmax())].id} {what}. Correct it.")


def _as_array(given: Any) -> np.ndarray:
    try:
        return np.asarray(given)
    except (TypeError, ValueError):  # rows of different lengths
        return np.asarray(None)

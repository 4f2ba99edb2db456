"""A DER's ratings, settings, status and readings, as messages."""

import math
from collections.abc import Mapping

from py20305.models import csipaus

from me.derms.views import Nameplate
from me.protocols.ieee2030_5.client.commands import Abilities
from me.protocols.ieee2030_5.codes import FORWARD, VOLTS
from me.protocols.ieee2030_5.messages import Fields, extension, scaled
from me.protocols.ieee2030_5.modes import BITS

# By kind: the DERType, and the bit of DeviceCategoryType.
_KINDS = {"pv": (4, 21), "battery": (80, 25), "ev_charger": (82, 17), "generator": (6, 24), "water_heater": (0, 3)}
_OTHER_KIND = 0, 18
_UINT16 = 65535
_ALL_LIMITS = b"\x0f"  # DOEControlType
_CONNECTED, _AVAILABLE, _OPERATING, _FAULT = 0x01, 0x02, 0x04, 0x10
_OFF, _OPERATIONAL = 1, 2
_AVERAGE, _INSTANTANEOUS, _ELECTRICITY, _POWER = 2, 12, 1, 37
_PHASES = {"A": 129, "B": 65, "C": 33, "s1": 129, "s2": 33}  # PhaseCode, to neutral


def category_of(nameplate: Nameplate) -> int:
    return 1 << _KINDS.get(nameplate.kind, _OTHER_KIND)[1]


def capability(nameplate: Nameplate, able: Abilities, csip_aus: bool) -> Fields:
    fields = {f"rtg_{name}": value for name, value in _ratings(nameplate, able).items()}
    fields |= {"modes_supported": _modes(able), "type_value": _KINDS.get(nameplate.kind, _OTHER_KIND)[0]}
    return fields | (extension(csipaus.DoeModesSupported, _limits(able)) if csip_aus else {})


def settings(nameplate: Nameplate, able: Abilities, gradient: float, csip_aus: bool) -> Fields:
    fields = {f"set_{name}": value for name, value in _ratings(nameplate, able).items()}
    fields |= {"modes_enabled": _modes(able), "set_grad_w": round(gradient * 10_000)}
    return fields | (extension(csipaus.DoeModesEnabled, _limits(able)) if csip_aus else {})


def status(state: Mapping[str, float], is_connected: bool, now: int) -> Fields:
    is_tripped = state["tripped"] == 1
    is_on = bool(state["online"]) and is_connected and not is_tripped
    flags = (_CONNECTED | _OPERATING) * is_on | _AVAILABLE * bool(state["online"]) | _FAULT * is_tripped
    values: Fields = {"gen_connect_status": bytes([flags]), "operational_mode_status": _OPERATIONAL if is_on else _OFF}
    if not math.isnan(state["soc"]):
        values |= {"state_of_charge_status": round(state["soc"] * 10_000), "stor_connect_status": bytes([flags])}
    return {name: {"date_time": now, "value": value} for name, value in values.items()} | {"reading_time": now}


def availability(state: Mapping[str, float], able: Abilities) -> Fields:
    """What it could feed in, and draw, beyond what it does."""
    p_w = state["p_w"]
    more_fed_w, more_drawn_w = max(min(p_w, 0) - state["min_p_w"], 0), max(state["max_p_w"] - max(p_w, 0), 0)
    fields: Fields = {"stat_wavail": scaled(more_fed_w)}
    for name, room_w, rating_w in (("reserve", more_fed_w, able.out_w), ("reserve_charge", more_drawn_w, able.in_w)):
        fields[f"{name}_percent"] = round(min(room_w / rating_w, 1) * 10_000) if rating_w else None
    return fields | {"stat_var_avail": scaled(math.sqrt(max(able.va**2 - p_w**2, 0))) if able.va else None}


def reading_type(uom: int, nameplate: Nameplate) -> Fields:
    """Powers are signed, so one reading serves for both directions."""
    fields = {"uom": uom, "commodity": _ELECTRICITY, "data_qualifier": _AVERAGE, "flow_direction": FORWARD}
    fields |= {"accumulation_behaviour": _INSTANTANEOUS, "kind": _POWER, "power_of_ten_multiplier": multiplier(uom)}
    return fields | ({"phase": _PHASES[nameplate.phases[0]]} if uom == VOLTS else {})


def multiplier(uom: int) -> int:
    return -1 if uom == VOLTS else 0


def _ratings(nameplate: Nameplate, able: Abilities) -> Fields:
    ratings = {"max_w": scaled(able.max_w)}
    if able.va:
        ratings |= {"max_va": scaled(able.va, _UINT16), "max_var": scaled(able.va), "max_var_neg": scaled(-able.va)}
    if able.in_w:
        ratings |= {"max_charge_rate_w": scaled(able.in_w), "max_discharge_rate_w": scaled(able.out_w)}
    if capacity_wh := nameplate.get("capacity_wh"):
        ratings["max_wh"] = scaled(capacity_wh, _UINT16)
    return ratings


def _modes(able: Abilities) -> bytes:
    bits = sum(1 << bit for name, bit in BITS.items() if name in able.modes)
    return (bits | bool(able.in_w) | bool(able.out_w) << 1).to_bytes(4)


def _limits(able: Abilities) -> Fields:
    return {"value": _ALL_LIMITS if able.modes else b"\x00"}

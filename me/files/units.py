"""The unit that a header names, such as the kW of `p_kw` and of `Power (kW)`."""

import re
from typing import NamedTuple

_PREFIXES = {"": 1.0, "k": 1e3, "kilo": 1e3, "m": 1e6, "mega": 1e6, "g": 1e9, "giga": 1e9}
_BASES = {"w": "W", "watt": "W", "var": "var", "va": "VA", "wh": "Wh", "watthour": "Wh", "varh": "varh"}
_SHARES = {"%": 0.01, "percent": 0.01, "pct": 0.01, "pu": 1.0, "p.u": 1.0}
_AMOUNT = r"(?<![\w.,-])\d[\d.,]{0,20} ?"
_WORD_BEGINS = r"(?:(?<![a-z])|(?=kwh?(?![a-z])))"  # or powerkw ends
_POWER = rf"(?P<prefix>{'|'.join(_PREFIXES)})(?P<base>watt[ -]?hour|{'|'.join(_BASES)})s?(?:ac|dc|p|el?)?(?![a-z])"
_SHARE = r"%|(?<![a-z])(?:percent|pct|pu|p\.u)(?=(?:age)?(?![a-z]))"
_UNIT = re.compile(rf"(?P<amount>{_AMOUNT})?(?:{_WORD_BEGINS}{_POWER}(?P<per>/(?P=prefix)wp?\b)?|(?P<share>{_SHARE}))")


class Unit(NamedTuple):
    """A unit as its base and the factor to that base: kW is W and 1000."""

    base: str  # W, var, VA, Wh, varh, share, or "" where none is named
    factor: float


def unit_of(header: str) -> Unit:
    """Raises ValueError with a sentence if the header leaves it in doubt."""
    matches = _matches(header)
    units = {_unit(match) for match in matches if not match["amount"]}  # the 5 MW in a plant's name is no unit
    if len(units) > 1 or (matches and not units):
        raise ValueError("leaves its unit in doubt. Keep one at most, with no number before it.")
    return units.pop() if units else Unit("", 1.0)


def names_a_multiple(text: str) -> bool:
    """Whether it speaks of kW, Mvar or the like."""
    return any(match["prefix"] for match in _matches(text))


def _matches(text: str) -> list[re.Match[str]]:
    return list(_UNIT.finditer(re.sub("(?<=[a-z])(?=MW)", " ", text).lower()))  # PowerMW has a unit, and BMW has none


def _unit(match: re.Match[str]) -> Unit:
    if match["share"] or match["per"]:  # as in kW/kWp
        return Unit("share", _SHARES.get(match["share"], 1.0))
    return Unit(_BASES[re.sub("[ -]", "", match["base"])], _PREFIXES[match["prefix"]])

"""All that a DERMS sent in one step, in one form however it was sent."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from me.arrays import Floats, Indices
from me.devices.curves import Curve
from me.inputs.controls import Controls, ranks
from me.inputs.curve_table import CURVES


class Sent(NamedTuple):
    """The DERs that were named, each once, and a column for each field. NaN is a field that was left out.

    A field of a list's second control is called `2.p_w`. A curve is its number.
    """

    ders: Indices
    columns: Mapping[str, Floats]


def sent_in(messages: Sequence[Controls], everyone: Indices, number_of: Callable[[Curve], int]) -> Sent:
    """Of several messages to one DER, the last counts."""
    each = [_flat(controls, everyone, number_of) for controls in messages]
    if len(each) == 1:
        return each[0]
    ders = np.concatenate([everyone[:0], *(sent.ders for sent in each)])
    rows = len(ders) - 1 - np.unique(ders[::-1], return_index=True)[1]
    columns = {
        name: np.concatenate([sent.columns.get(name, np.full(len(sent.ders), np.nan)) for sent in each])[rows]
        for name in dict.fromkeys(name for sent in each for name in sent.columns)
    }
    return Sent(ders[rows], columns)


def _flat(controls: Controls, everyone: Indices, number_of: Callable[[Curve], int]) -> Sent:
    ders, columns = everyone[controls.ders], dict(controls.columns)
    if controls.curves:
        numbers = np.array([*map(number_of, controls.curves), np.nan])
        for name in columns.keys() & CURVES:
            columns[name] = numbers[np.nan_to_num(columns[name], nan=-1).astype(int)]
    if not (controls.has_timers and (rank := ranks(ders)).any()):
        return Sent(ders, columns)
    owner, flat = np.cumsum(rank == 0) - 1, {}
    for turn in range(rank.max() + 1):
        for name, values in columns.items():
            flat[field_name(turn, name)] = column = np.full(owner[-1] + 1, np.nan)
            column[owner[rank == turn]] = values[rank == turn]
    return Sent(ders[rank == 0], flat)


def field_name(turn: int, key: str) -> str:
    return f"{turn + 1}.{key}" if turn else key


def controls_of(fields: Mapping[str, float], curves: Mapping[int, Any]) -> list[dict[str, Any]]:
    """One DER's fields as a DERMS writes them. No control at all gives the DER back to its own."""
    controls: dict[int, dict[str, Any]] = {}
    for field, number in fields.items():
        turn, _, key = field.rpartition(".")
        value: Any = number
        if key in CURVES:
            value = [list(point) for point in curves.get(int(number), ())]
        elif key == "connected":
            value = bool(number)
        controls.setdefault(int(turn or 1), {})[key] = value
    return [controls.get(turn, {}) for turn in range(1, max(controls, default=0) + 1)]

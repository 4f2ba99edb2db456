"""An inverter's rating, and how active and reactive power share it (IEEE 1547-2018, 5.2 and 5.3)."""

from collections.abc import Callable

import numpy as np

from me.arrays import Floats

LEAST_VAR_SHARE = 0.44  # of its rated VA, that an inverter of category B must give at any active power

_HALVINGS = 30


def remainder(rated_va: Floats, used: Floats) -> Floats:
    """The Q that is left beside a P, or the P beside a Q."""
    return np.sqrt(np.maximum(rated_va**2 - used**2, 0))


def within(value: Floats, size: Floats) -> Floats:
    return np.minimum(np.maximum(value, -size), size)


def var_at_power_factor(p_w: Floats, power_factor: Floats) -> Floats:
    """A positive factor draws var, whichever way the active power flows."""
    return np.asarray(np.abs(p_w) * np.sqrt(1 - power_factor**2) / power_factor)


def by_priority(p_w: Floats, q_var: Floats, rated_va: Floats, first_var: Floats) -> tuple[Floats, Floats]:
    """Up to `first_var`, Q has the first claim on the rating. P has the second, and more Q the third."""
    p_w = within(p_w, remainder(rated_va, within(q_var, first_var)))
    return p_w, within(q_var, np.maximum(first_var, remainder(rated_va, p_w)))


def in_proportion(p_w: Floats, q_var: Floats, rated_va: Floats) -> tuple[Floats, Floats]:
    """Both give way alike, so the power factor holds."""
    share = rated_va / np.maximum(np.hypot(p_w, q_var), rated_va)
    return p_w * share, q_var * share


def along_curve(
    p_w: Floats, q_var: Floats, rated_va: Floats, var_at: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """Beyond the rating, P goes back to where a watt-var curve meets it."""
    if not (beyond := np.hypot(p_w, q_var) > rated_va).any():
        return p_w, q_var
    inside_w, outside_w = np.zeros_like(p_w), p_w
    for _ in range(_HALVINGS):
        middle_w = (inside_w + outside_w) / 2
        fits = np.hypot(middle_w, var_at(middle_w)) <= rated_va
        inside_w, outside_w = np.where(fits, middle_w, inside_w), np.where(fits, outside_w, middle_w)
    p_w = np.where(beyond, inside_w, p_w)
    return p_w, within(q_var, remainder(rated_va, p_w))

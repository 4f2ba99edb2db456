"""The modes in force in inverters: their own settings, and what commands put in their place."""

import numpy as np

from me.arrays import Flags, Floats
from me.devices.curves import VOLT_VAR, VOLT_WATT, WATT_VAR, Curve, CurveKind, Curves
from me.devices.inverter import LEAST_VAR_SHARE
from me.devices.inverter_control import ActiveModes, Function
from me.inputs.inverters.keys import InverterKeys
from me.inputs.source import Target
from me.record.context import Context


def own_modes(keys: InverterKeys, rated_va: Floats, context: Context) -> ActiveModes:
    count, ramp = len(rated_va), keys.ramp_w_per_s
    return ActiveModes(
        first_var=rated_va * (LEAST_VAR_SHARE if keys.priority == "active" else 1),
        q_var=None if keys.q_var is None else np.full(count, keys.q_var),
        power_factor=None if keys.power_factor is None else np.full(count, keys.power_factor),
        watt_var=_function(keys.watt_var, WATT_VAR),
        volt_var=_function(keys.volt_var, VOLT_VAR),
        volt_watt=_function(keys.volt_watt, VOLT_WATT),
        ramp_w_per_s=context.random_stream("ramp_w_per_s").uniform(*ramp, count) if ramp else None,
    )


def commanded_modes(own: ActiveModes, target: Target, has_priority: bool) -> ActiveModes:
    """A command for Q in any form takes the place of the DER's own mode for Q."""
    has_q, asked = ~np.isnan(target.q_var), target.modes
    if asked is None and not has_q.any():
        return own
    first_var, replaced = own.first_var, has_q
    if not has_priority:
        has_p = target.commanded if target.bounds is None else ~np.isnan(target.bounds.set_point_w)
        first_var = np.where(has_q & has_p, 0, first_var)
    if asked is None and own.q_var is None and own.power_factor is None and not own.watt_var:
        return own._replace(first_var=first_var, q_var=target.q_var)
    if asked:
        replaced = has_q | ~(np.isnan(asked.power_factor) & np.isnan(asked.volt_var.chosen))
        replaced |= ~np.isnan(asked.watt_var.chosen)
    return ActiveModes(
        first_var=first_var,
        q_var=_values(target.q_var, own.q_var, replaced),
        power_factor=_values(asked and asked.power_factor, own.power_factor, replaced),
        watt_var=_curves(asked and asked.watt_var, own.watt_var, replaced),
        # The DER's own volt-var goes on behind another mode, and is up to date when the command ends.
        volt_var=_curves(asked and asked.volt_var, own.volt_var),
        volt_watt=_curves(asked and asked.volt_watt, own.volt_watt),
        ramp_w_per_s=_values(asked and asked.ramp_w_per_s, own.ramp_w_per_s),
    )


def _function(curve: Curve | bool | None, kind: CurveKind) -> Function | None:
    if not curve:
        return None
    xs, ys = np.array(kind.default if curve is True else curve).T.copy()
    return lambda x: np.interp(x, xs, ys)


def _values(asked: Floats | None, own: Floats | None, replaced: Flags | bool = False) -> Floats | None:
    own = None if own is None else np.where(replaced, np.nan, own)
    if asked is None or np.isnan(asked).all():
        return own
    return asked if own is None else np.where(np.isnan(asked), own, asked)


def _curves(asked: Curves | None, own: Function | None, replaced: Flags | bool = False) -> Function | None:
    if asked is None or np.isnan(asked.chosen).all():
        return own and (lambda x: np.where(replaced, np.nan, own(x)))
    if own is None:
        return asked.__call__
    return lambda x: np.where(replaced | ~np.isnan(asked.chosen), asked(x), own(x))

"""What will become of commands, from what the DERMS itself is told of the DERs."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from me.derms.commands import Refusals
from me.derms.connection import Harness
from me.derms.views import Nameplate, Observation, State
from me.inputs.control_keys import Control
from me.inputs.controls import SETTINGS, least_on_w, within_limits
from me.phrases import watts


def outcomes(
    sent: Mapping[str, Any], refusals: Refusals, harness: Harness, now: Observation
) -> dict[str, dict[str, str]]:
    """Only a control that takes effect at once can be held against the DER's state."""
    identification = harness.identification
    answers = {}
    for name, command in sent.items():
        if name in refusals:
            answers[name] = {"status": "refused", "reason": refusals[name]}
            continue
        der = identification.ids[identification.positions[name.lower()]]
        first, reason = harness.reader.controls_in(command)[0], None
        if first.get("begins", now.time) + first.get("duration_s", math.inf) <= now.time and not isinstance(
            command, list
        ):
            reason = "it is already over."
        elif first.keys() & SETTINGS and first.get("begins", now.time) <= now.time:
            reason = _why_clipped(first, harness.site.ders[der], now.ders[der])
        answers[name] = {"status": "clipped", "reason": reason} if reason else {"status": "applied"}
    return answers


def _why_clipped(control: Control, nameplate: Nameplate, state: State) -> str | None:
    on_w = least_on_w(nameplate.get("on_off", False), nameplate.get("least_w", 0), state.max_p_w)
    p_w, least_w, most_w = (np.array(control.get(name, np.nan)) for name in ("p_w", "min_p_w", "max_p_w"))
    asked_w = float(within_limits(p_w, np.array(state.own_p_w), least_w, most_w, on_w))
    q_var = control.get("q_var", 0)
    if not state.online:
        return "it is offline." if abs(asked_w) > 0 or q_var else None
    if math.isnan(asked_w):
        asked_w = state.own_p_w
    if not state.min_p_w <= asked_w <= state.max_p_w:
        return f"it can draw from {watts(state.min_p_w)} to {watts(state.max_p_w)} now."
    if 0 < asked_w < on_w:
        return f"it draws nothing, or at least {watts(float(on_w))}."
    if q_var and math.hypot(asked_w, q_var) > nameplate.get("rated_va", 0):
        return "it has no room for that reactive power."
    return None

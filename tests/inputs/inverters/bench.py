"""One of ME's inverters on a bench, beside EPRI's opender. Powers are shares of the rating, with ME's sign."""

import numpy as np
import opender
from pydantic import TypeAdapter

from me.clock import Clock
from me.devices.curves import Curves
from me.findings import Findings
from me.inputs.fleets.batteries import Batteries
from me.inputs.fleets.pv import PV
from me.inputs.source import Bounds, Modes, SourceContext, Target
from me.record.journal import Journal

RATED = 100e3


class Ours:
    """A step is that of a run: the state, the answer to a command, and the power that was drawn."""

    def __init__(self, kind, step_s, **keys):
        keys |= {"capacity_wh": 1e9} if kind == "battery" else {}
        cls = {"pv": PV, "battery": Batteries}[kind]
        self.fleet = TypeAdapter(cls).validate_python({"at": "675", "rated_w": RATED} | keys)
        self.fleet.prepare(SourceContext(Clock(0, step_s, 10**6, 1), Journal(Findings(), 0), 0, ""))

    def step(self, v=1.0, sun=1.0, hz=60.0, p=np.nan, q=np.nan, **modes):
        fleet, voltage_pu = self.fleet, np.array([v])
        fleet.share_at, fleet.inverters.frequency_hz = lambda _: sun, (hz - 60, 60)
        self.state = state = fleet.state(0, voltage_pu)
        p_w = state["own_p_w"] if np.isnan(p) else np.clip(p * RATED, state["min_p_w"], state["max_p_w"])
        flags = np.array([[not np.isnan(p)], [True]])
        bounds = Bounds(*np.array([[p * RATED], [np.nan], [np.nan]]))
        asked = _modes(voltage_pu, **modes) if modes else None
        drawn = fleet.respond(Target(p_w, np.array([q * RATED]), *flags, asked, bounds))
        fleet.advance(drawn.real)
        return drawn[0] / RATED


def _modes(voltage_pu, power_factor=np.nan, ramp_w_per_s=np.nan, connected=True, **curves):
    each = [
        Curves([curves.get(name)], np.array([0 if name in curves else np.nan]))
        for name in ("volt_var", "volt_watt", "watt_var")
    ]
    return Modes(np.array([power_factor]), *each, np.array([ramp_w_per_s]), np.array([connected]), voltage_pu)


class Theirs:
    """It takes `parts` steps for each of ours, since its filters lag half a step behind a true first-order lag."""

    def __init__(self, kind, step_s, parts=1, **settings):
        # ME's inverter gives Q at any P, and does not cease for a moment before it trips.
        usual = {"NP_Q_CAPABILITY_LOW_P": "SAME", "PF_MODE_ENABLE": False}
        self.kind, self.step_s, self.parts = kind, step_s, parts
        file = opender.DERCommonFileFormat if kind == "pv" else opender.DERCommonFileFormatBESS
        self.der = (opender.DER_PV if kind == "pv" else opender.DER_BESS)(file(**usual | settings))
        self.der.der_file.MC_ENABLE = False

    def step(self, v=1.0, sun=1.0, hz=60.0, p=0.0, **settings):
        opender.DER.t_s = self.step_s / self.parts
        for name, value in settings.items():
            setattr(self.der.der_file, name, value)
        self.der.update_der_input(v_pu=v, f=hz, **{"p_dc_pu": sun} if self.kind == "pv" else {"p_dem_pu": -p})
        return -[complex(*self.der.run()) for _ in range(self.parts)][-1] / RATED


def volt_var_settings(curve):
    points = {f"QV_CURVE_V{n}": v for n, (v, _) in enumerate(curve, 1)}
    return points | {f"QV_CURVE_Q{n}": -q for n, (_, q) in enumerate(curve, 1)} | {"QV_MODE_ENABLE": True}


def volt_watt_settings(curve):
    (v1, p1), (v2, p2) = curve
    return {"PV_MODE_ENABLE": True, "PV_CURVE_V1": v1, "PV_CURVE_P1": p1, "PV_CURVE_V2": v2, "PV_CURVE_P2": p2}


def gap(ours, theirs):
    """The largest difference in P or Q."""
    difference = np.asarray(ours) - np.asarray(theirs)
    return max(np.abs(difference.real).max(), np.abs(difference.imag).max())

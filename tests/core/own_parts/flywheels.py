"""A controllable source."""

from dataclasses import dataclass

import numpy as np

import me


@dataclass
class Flywheels(me.ControllableSource):
    kind = "flywheel"

    bus: str
    capacity_wh: float = 100

    def prepare(self, context):
        self.step_h, self.stored_wh = context.timestep_s / 3600, np.full(2, self.capacity_wh / 2)

    def ders(self):
        return [me.DER("wheel-1", self.bus), me.DER("wheel-2", self.bus)]

    def nameplate(self):
        return {"min_p_w": -3600, "max_p_w": 3600, "rated_va": 5000, "capacity_wh": self.capacity_wh, "reserve": 0.1}

    def state(self, time, voltage_pu):
        return {"soc": self.stored_wh / self.capacity_wh, "min_p_w": np.maximum(-3600, -self.stored_wh / self.step_h)}

    def respond(self, target):
        return target.p_w + 1j * np.nan_to_num(target.q_var)

    def advance(self, p_w):
        self.stored_wh += p_w * self.step_h

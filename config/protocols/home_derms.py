"""RT-OPF as in NREL's hardware test (Wang, Comden and Bernstein 2024, section 3.1).

The coordinator has the feeder head's power, the bands and the sun's forecast over HTTP, where it also learns when the
car leaves. The home's chip runs a local controller for each device, and reaches the devices only over Modbus.
"""

import json
import math
import os
from http.client import HTTPConnection
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from me.controllers.rt_opf.coordinator import Duals, gradient
from me.controllers.rt_opf.local import INJECTED_KW, NAMEPLATE, LocalControllers
from me.controllers.rt_opf.settings import Costs, Tuning

BREAKER_W = 12_000
# Table 14, in the order of the scenario: seconds between set points and between readings, and whether Q can be read.
SET_S, READ_S, READS_Q = np.array([15, 5, 10, 10]), np.array([6, 2, 4, 4]), [False, True, False, False]
SIGNAL_S = 10  # between the chip's looks at the coordinator's signal
LOCAL_STEPS, BAND_STEP, LEAK = np.array([8.0, 8.0, 100.0, 20.0]), 200, 1e-6
TUNING = Tuning(increase=1.02)  # once the battery is at its limit, the band needs ten times the step size in minutes
MW = 1e-6

connection = HTTPConnection(urlsplit(os.environ["ME_URL"]).netloc)


def call(route: str, body: Any = None) -> Any:
    connection.request("GET" if body is None else "POST", route, None if body is None else json.dumps(body))
    return json.load(connection.getresponse())


def column(records: dict, name: str) -> np.ndarray:
    return np.array([math.nan if record.get(name) is None else record[name] for record in records.values()])


class Coordinator:
    def __init__(self) -> None:
        model = call("/v1/linear-model")
        self.phases, self.duals = model["phases"], Duals(len(model["phases"]), BAND_STEP, LEAK, TUNING.tuner("band"))
        self.per_kw, self.per_kvar = (
            np.array(model[name])[:, model["columns"]] * MW / INJECTED_KW for name in ("head_w_per_w", "head_w_per_var")
        )

    def update(self, now: dict) -> None:
        low, high = np.full(len(self.phases), -math.inf), np.full(len(self.phases), math.inf)
        for band in (service["band"] for service in now["services"] if now["time"] >= service["begins"]):
            row = self.phases.index(band["phase"])
            low[row], high[row] = band["min_p_w"], band["max_p_w"]
        self.duals.update(column(now["feeder_head"], "p_w") * MW, low * MW, high * MW)

    def gradients(self) -> np.ndarray:
        return gradient(self.duals, self.per_kw) + 1j * gradient(self.duals, self.per_kvar)


class Chip:
    def __init__(self, site: dict) -> None:
        addresses = json.loads(Path(os.environ["ME_PROTOCOLS"]).read_text())["sunspec"]["devices"]
        self.devices = [SunSpecModbusClientDeviceTCP(at["unit"], at["host"], at["port"], 30) for at in addresses]
        for device in self.devices:
            device.connect()
            device.scan(connect=False)
        self.nameplate = {name: column(site["ders"], name) for name in NAMEPLATE}
        self.is_pv = self.nameplate["curtailable"] == 1
        self.rated_w = np.maximum(-self.nameplate["min_p_w"], self.nameplate["max_p_w"])
        limit_w = BREAKER_W - self.rated_w.sum() / 200  # each set point may be rounded by half a percent
        self.local = LocalControllers(self.nameplate, Costs(), LOCAL_STEPS, None, SET_S.max(), limit_w)
        self.state = {"p_w": np.zeros(4), "q_var": np.zeros(4), "soc": np.full(4, math.nan)}

    def read(self, due: np.ndarray) -> None:
        for position in np.flatnonzero(due):
            device = self.devices[position]
            measured = device.DERMeasureAC[0]
            measured.read()
            self.state["p_w"][position] = -measured.W.cvalue
            if READS_Q[position]:
                self.state["q_var"][position] = -measured.Var.cvalue
            if 713 in device.models:
                device.DERStorageCapacity[0].read()
                self.state["soc"][position] = device.DERStorageCapacity[0].SoC.cvalue / 100

    def control(self, now: dict, gradients: np.ndarray, due: np.ndarray) -> None:
        told = {name: column(now["ders"], name) for name in ("min_p_w", "max_p_w", "needed_wh", "departs")}
        drawn = self.local.update(now["time"], gradients, self.state | told, due)
        for position in np.flatnonzero(due):
            controls, fed = self.devices[position].DERCtlAC[0], -100 * drawn[position] / self.rated_w[position]
            if self.is_pv[position]:
                controls.WMaxLimPct.cvalue, controls.VarSetPct.cvalue = round(fed.real), round(fed.imag)
                controls.WMaxLimPctEna.value = controls.VarSetEna.value = 1
                if not READS_Q[position]:
                    self.state["q_var"][position] = -round(fed.imag) / 100 * self.rated_w[position]
            else:
                controls.WSetPct.cvalue, controls.WSetEna.value = round(fed.real), 1
            controls.write()


def main() -> None:
    site = call("/v1/site")
    coordinator, chip, gradients = Coordinator(), Chip(site), np.zeros(4, dtype=complex)
    now = call("/v1/step", {})  # until a step has been taken, no device has drawn anything
    while not now["done"]:
        second = round(now["time"] - site["start_time"]) - 1
        if second % 2 == 0:
            coordinator.update(now)
        if second % SIGNAL_S == 0:
            gradients = coordinator.gradients()
        chip.read(second % READ_S == 0)
        if (due := second % SET_S == 0).any():
            chip.control(now, gradients, due)
        now = call("/v1/step", {})


if __name__ == "__main__":
    main()

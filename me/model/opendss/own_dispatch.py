"""What a feeder's own PV systems and batteries do when nobody commands them, as OpenDSS itself works it out."""

import json
from collections.abc import Sequence
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from me.arrays import Complexes, Floats
from me.clock import Clock
from me.findings import Findings
from me.model.opendss.circuit import Circuit
from me.model.opendss.local_clock import LocalClock
from me.model.opendss.own_ders import der_controls


class OwnDispatch:
    """A second copy of the feeder, which is never solved again: its elements are only asked for their power.

    So their curves, cut-in, priorities, shapes and triggers are all OpenDSS's own.
    """

    def __init__(self, master: Path, clock: Clock, shapes: str | None) -> None:
        self.circuit = Circuit(master, Findings())
        self._engine = engine = self.circuit.engine
        self._follows_shapes, self._clock = shapes is not None, LocalClock(engine, clock, shapes)
        self.controls = [control.FullName().lower() for control in der_controls(engine)]
        if self.controls and shapes:
            self.circuit.settle()
        for load in engine.Load:  # so that asking costs little
            load.Enabled = False
        self._pv_systems, self._time = engine.to_dss_python().ActiveCircuit.PVSystems, clock.start_time
        self._known: dict[str, Complexes] = {}  # by kind

    def store(self, battery: Any, stored_wh: float) -> None:
        battery.kWhStored = stored_wh / 1e3
        self._known = {}

    def powers(self, kind: str, elements: Sequence[Any], time: float) -> Complexes:
        """W + j·var that each element of a kind is set to draw, whatever its voltage."""
        if self._follows_shapes and time != self._time:
            self._time, self._known = time, {}
        if not self._known:
            self._clock.set(self._clock.reading_s(time))
            self._engine.YMatrix.LoadsNeedUpdating = True
            self._engine.YMatrix.GetPCInjCurr()
        if kind not in self._known:
            fed_kw = self._pv_kw if kind == "pv" else attrgetter("kW")
            self._known[kind] = 0 - 1e3 * np.array([complex(fed_kw(each), each.kvar) for each in elements])
        return self._known[kind]

    def _pv_kw(self, element: Any) -> float:
        self._pv_systems.Name = element.Name  # only the older interface tells this
        return float(self._pv_systems.kW)

    def vars_per_w(self, elements: Sequence[Any]) -> Floats:
        """For those that keep a power factor, and NaN for those that keep their kvar."""
        factors = np.array(
            [np.nan if "kvar" in stated(each) or each.NumControllers() else each.PF or np.nan for each in elements]
        )
        return np.asarray(np.sqrt(1 - factors**2) / factors)


def sunshine_w(pv_system: Any) -> float:
    """What its panels give through the inverter, before any rating, as of the latest `OwnDispatch.powers`."""
    values = dict(zip(pv_system.VariableNames(), pv_system.VariableValues(), strict=True))
    return float(1e3 * values["PanelkW"] * values["Efficiency"])


def stated(element: Any) -> set[str]:
    """The properties that the file gives it. Of PF and kvar, only the later counts."""
    return set(json.loads(element.to_json()))

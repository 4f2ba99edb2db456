"""What a feeder may have that the arrays do not match."""

import math
from collections.abc import Iterator
from typing import Any

from me.edm.embedded.controls import SOLVE_BOUND_CONTROLS
from me.edm.embedded.element_powers import GENERATION
from me.model.opendss.wiring import enabled

_OTHER_DEVICES = ("IndMach012", "UPFC", "VCCS", "VSConverter", "GICLine", "GICsource")
_NEWTON, _GRID_FORMING = 1, 1
_LEAST_LOW_PU = 0.001
_COVERED_GENERATION = (1, 2)  # constant power, and constant impedance


def not_covered(engine: Any) -> Iterator[str]:
    """Each thing, in words that follow "the feeder has"."""
    if int(engine.Solution.Algorithm) == _NEWTON:
        yield "algorithm=newton"
    for element in enabled(engine, *SOLVE_BOUND_CONTROLS, *_OTHER_DEVICES):
        yield element.FullName()
    loads, generation = enabled(engine, "Load"), enabled(engine, *GENERATION)
    for element in generation:
        yield from (f"{setting} on {element.FullName()}" for setting in _settings_of_generation(element))
    frequency_hz = engine.Solution.Frequency
    for load in loads:
        if load.RNeut >= 0 and load.Conn_str == "wye" and load.NodeRef()[-1]:
            yield f"rneut on {load.FullName()}"
        if load.CVRCurve_str:
            yield f"cvrcurve on {load.FullName()}"
        if _impedance_below_pu(load) < _LEAST_LOW_PU:
            yield f"vlowpu={load.VLowpu:g} with model={int(load.Model)} on {load.FullName()}"
        if load.BaseFreq != frequency_hz:
            yield f"basefreq={load.BaseFreq:g} on {load.FullName()}"
    for element in (*loads, *generation):
        if element.IsOpen(1, 0):
            yield f"an open terminal on {element.FullName()}"
    for control, element in _watched_and_switched(engine):
        if element is not None and element.FullName().partition(".")[0] in ("Load", *GENERATION):
            yield f"{control.FullName()} on {element.FullName()}"


def _impedance_below_pu(load: Any) -> float:
    """Up to where its watts and vars are one multiple of the nominal ones, which ME finds at a very low voltage."""
    by_model = dict.fromkeys((3, 4), max(load.VLowpu, load.VMinpu)) | dict.fromkeys((6, 7, 8), load.VLowpu)
    return float(by_model.get(int(load.Model), math.inf))


def _settings_of_generation(element: Any) -> Iterator[str]:
    if (model := int(element.Model)) not in _COVERED_GENERATION:
        yield f"model={model}"
    if element.Balanced and element.Phases == 3:
        yield "balanced=yes"
    if not element.FullName().startswith("Generator."):
        if element.LimitCurrent:
            yield "limitcurrent=yes"
        if int(element.ControlMode) == _GRID_FORMING:
            yield "controlmode=gfm"


def _watched_and_switched(engine: Any) -> Iterator[tuple[Any, Any]]:
    for control in enabled(engine, "Fuse", "Relay", "Recloser"):
        yield from ((control, control.MonitoredObj), (control, control.SwitchedObj))
    yield from ((control, control.SwitchedObj) for control in enabled(engine, "SwtControl"))
    yield from ((control, control.Element) for control in enabled(engine, "CapControl"))

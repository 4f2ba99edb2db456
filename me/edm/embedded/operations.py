"""Taps, capacitors and switches, set to a position that overrides their controls."""

from typing import Any

from me.edm.interface import Operation
from me.model.opendss.syntax import quoted


def operate(engine: Any, operation: Operation) -> None:
    name, position = operation.element.partition(".")[2], round(operation.value)
    if operation.kind == "tap":
        for regulator in engine.RegControl:
            if regulator.Transformer.Name == name:
                regulator.TapNum = position
                regulator.MaxTapChange = 0  # OpenDSS's way to hold a tap
    elif operation.kind == "capacitor":
        capacitor = engine.Capacitor[name]
        for control in engine.CapControl:
            if control.Capacitor.Name == name:
                control.Enabled = False
                control.Reset()  # or a switching that it has queued would still happen
        (capacitor.Close if position else capacitor.Open)(1, 0)  # closed with no step, its star point would float
        states = [int(step < position) for step in range(capacitor.NumSteps)]
        engine.Command(f"edit {quoted(operation.element)} states={states}")  # altdss's setter has no effect
    else:
        line = engine.Line[name]
        for terminal in (1, 2):
            (line.Close if position else line.Open)(terminal, 0)

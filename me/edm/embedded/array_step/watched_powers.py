"""Keeps controls from acting on the power of an earlier step.

OpenDSS works out the current behind an element's power once for each of its own solves, and the arrays make none.
A direct solve counts as one, but it costs more than an iteration.
"""

from typing import Any

import numpy as np

from me.model.opendss.solver_arrays import SolverArrays
from me.model.opendss.wiring import enabled

_READS_NO_POWER = ("voltage", "current", "time")  # the types of CapControl


class WatchedPowers:
    """The powers that the feeder's controls look at. For a capacitor on kvar, only the side of its settings counts."""

    def __init__(self, engine: Any) -> None:
        self._solution, self._arrays = engine.Solution, SolverArrays(engine)
        controls = enabled(engine, "CapControl")
        by_kvar = [
            each for each in controls if each.Type_str.lower() == "kvar" and each.Element.FullName()[:5] == "Line."
        ]
        self._always = int(engine.Solution.ControlMode) >= 0 and bool(
            sum(each.Type_str.lower() not in _READS_NO_POWER for each in controls) > len(by_kvar)
            or any(each.Reversible or each.Cogen for each in enabled(engine, "RegControl"))
            or enabled(engine, "Relay")
        )
        places = {name: place for place, name in enumerate(engine.Line.Name)} if by_kvar else {}
        self._lines = engine.Line.batch(idx=[places[each.Element.Name] for each in by_kvar]) if by_kvar else None
        self._settings_kvar = np.array([[each.OnSetting, each.OffSetting] for each in by_kvar]).T
        conductors = [(row, each.Element.NumConductors(), each.Terminal) for row, each in enumerate(by_kvar)]
        owners = [
            row if end == terminal else -1
            for row, count, terminal in conductors
            for end in (1, 2)
            for _ in range(count)
        ]
        self._at_terminal = np.equal.outer(np.arange(len(by_kvar)), owners).astype(float)

    def refresh(self) -> None:
        """After a solve by the arrays."""
        if self._always or self._is_misled():
            solved_v = self._arrays.voltages_v().copy()
            self._solution.SolveDirect()
            self._arrays.voltages_v()[:] = solved_v

    def _is_misled(self) -> bool:
        if self._lines is None:
            return False
        kept_kvar = self._at_terminal @ self._lines.Powers().imag
        true_kvar = self._at_terminal @ (self._lines.Voltages() * self._lines.Currents().conj()).imag / 1e3
        return bool(((kept_kvar > self._settings_kvar) != (true_kvar > self._settings_kvar)).any())

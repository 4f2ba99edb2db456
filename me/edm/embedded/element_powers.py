"""The loads and the generation of a circuit in one row, which OpenDSS calls its power conversion elements."""

from typing import Any

import numpy as np

from me.arrays import Complexes

GENERATION = ("PVSystem", "Storage", "Generator")
_KINDS = ("Load", *GENERATION)


class ElementPowers:
    """A reader of what each draws. The loads come first, in the engine's order. Make it after the last is added."""

    def __init__(self, engine: Any) -> None:
        self._batches = [batch for kind in _KINDS if len(batch := getattr(engine, kind))]
        names = [name.lower() for batch in self._batches for name in batch.FullName()]
        self.rows = {name: row for row, name in enumerate(names)}

    def read(self) -> Complexes:
        """From the currents that OpenDSS last worked out, and the voltages that it has now. 0 if it is disabled."""
        return np.concatenate([np.empty(0, dtype=complex), *(1e3 * batch.TotalPowers() for batch in self._batches)])

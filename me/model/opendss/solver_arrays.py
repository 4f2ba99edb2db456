"""The voltages and the injected currents that OpenDSS's solver works on, as arrays that write through to it."""

from typing import Any

import numpy as np

from me.arrays import Complexes


class SolverArrays:
    """Ground comes first, and then the nodes in the engine's order. Keep no array over a new matrix, which moves it."""

    def __init__(self, engine: Any) -> None:
        self._matrix, self._bytes = engine.YMatrix, 16 * (engine.NumNodes + 1)
        self._buffer = engine._api_util.ffi.buffer  # noqa: SLF001 - altdss returns pointers, and keeps their reader private

    def voltages_v(self) -> Complexes:
        return np.frombuffer(self._buffer(self._matrix.GetVPointer(), self._bytes), dtype=complex)

    def currents_a(self) -> Complexes:
        return np.frombuffer(self._buffer(self._matrix.GetIPointer(), self._bytes), dtype=complex)

"""The wall time from a request to its answer, and on to the switching (Khurram et al. 2022, section VI-B)."""

import numpy as np

from me import DERMSContext
from me.arrays import Floats
from me.phrases import count

ANSWERS = "From request to answer, ms"
SWITCHING = "From request to power on the feeder, ms"
LAG = "Lag of the devices' clocks, ms"
SO_FAR = {"median so far": 0.5, "99% so far": 0.99}

_EDGES_MS = np.append(np.geomspace(0.01, 1e6, 1852), np.inf)  # 1% apart
_NOTICEABLE_LAG_S = 0.5


class _Spread:
    """A histogram, so that memory does not grow with the run."""

    def __init__(self) -> None:
        self.counts = np.zeros(len(_EDGES_MS), dtype=int)

    def add(self, waits_s: Floats) -> dict[str, float]:
        np.add.at(self.counts, np.searchsorted(_EDGES_MS, waits_s * 1e3), 1)
        figures = self.so_far() | {"longest in the step": float(waits_s.max()) * 1e3}
        return {name: value if np.isfinite(value) else np.nan for name, value in figures.items()}

    def so_far(self) -> dict[str, float]:
        below = self.counts.cumsum()
        return {name: float(_EDGES_MS[np.searchsorted(below, share * below[-1])]) for name, share in SO_FAR.items()}


class Waits:
    """The record of a real-time run's waits."""

    def __init__(self, context: DERMSContext) -> None:
        self._context, self._answers, self._switchings, self._lag_s = context, _Spread(), _Spread(), 0.0

    def answered(self, lags_s: Floats, waits_s: Floats) -> None:
        """A lag is how late a request left. The wait for an answer that never came is infinite."""
        if len(waits_s):
            self._lag_s = max(self._lag_s, float(lags_s.max()))
            self._context.site.log(ANSWERS, self._answers.add(waits_s))
            self._context.site.log(LAG, {"longest in the step": float(lags_s.max()) * 1e3})

    def switched(self, waits_s: Floats) -> None:
        if len(waits_s):
            self._context.site.log(SWITCHING, self._switchings.add(waits_s))

    def finish(self) -> None:
        if requests := int(self._answers.counts.sum()):
            median, most = (
                f"within {ms:,.1f} ms" if np.isfinite(ms) else "never" for ms in self._answers.so_far().values()
            )
            summary = f"Of {count(requests, 'request')} over HTTP, half were answered {median}, and 99% {most}."
            self._context.event("real_time", "pem", summary)
        if self._lag_s > _NOTICEABLE_LAG_S:
            self._context.warn(f"The devices could not keep real time: a request left up to {self._lag_s:.2f} s late.")

"""What a default limit at the meter holds back while the operator posts a limit in its place."""

from collections.abc import Mapping

import numpy as np

from me.arrays import Flags, Floats
from me.components.component import Simulation
from me.phrases import some

_KEYS = {-1: "export_limit_w", 1: "import_limit_w"}  # by the sign of the power that is limited
_WORTH_A_WORD_W = 50.0


class RaisedDefaults:
    """A posted limit takes the place of the default one, so it is the DERMS's job to pass it on."""

    def __init__(self, simulation: Simulation, response_time_s: float) -> None:
        self._inputs, self._journal = simulation.inputs, simulation.edm.study.journal
        self._response_time_s, count = response_time_s, len(self._inputs.identification.ids)
        dispatch = self._inputs.dispatch
        self._ders = {sign: ders for sign, key in _KEYS.items() if (ders := dispatch.held_only_by_default(key)).any()}
        self._since = {sign: np.full(count, np.inf) for sign in self._ders}
        self._has_warned = False
        self.not_yet_due_w: dict[int, Floats] = {}  # outward, the part that the DERMS still has time to free

    def note(self, time: float, limited: Mapping[int, Flags]) -> Floats | float:
        """`limited` has the DERs whose meter has a posted limit. Returns what to add to the DERs' own power."""
        if not self._ders:
            return 0
        moved_w = self._inputs.dispatch.moved_by_default_w()
        added_w = np.zeros(len(moved_w))
        for sign, ders in self._ders.items():
            posted = ders & limited.get(sign, False)
            self._since[sign] = since = np.where(posted, np.minimum(self._since[sign], time), np.inf)
            held_w = np.maximum(-sign * moved_w, 0) * posted
            self.not_yet_due_w[sign] = held_w * (time < since + self._response_time_s)
            added_w += sign * held_w
        return added_w

    def explain(self, sign: int, needless_w: Floats) -> None:
        """Warn of the cause, which a DERMS cannot see."""
        if sign not in self._ders or self._has_warned:
            return
        untold = np.isnan(self._inputs.dispatch.controls.columns.get(key := _KEYS[sign], np.nan))
        if (left := np.isfinite(self._since[sign]) & untold & (needless_w > _WORTH_A_WORD_W)).any():
            ders = some([self._inputs.identification.ids[row] for row in np.flatnonzero(left).tolist()])
            self._journal.warn(
                f"The default control holds {ders} below the posted limit, which counts as needless curtailment. "
                f"Only a command with its own {key} raises it."
            )
            self._has_warned = True

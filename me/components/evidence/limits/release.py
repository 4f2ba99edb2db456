"""Whether DERs are let go once their limit is raised or over."""

import numpy as np

from me.arrays import Flags, Floats
from me.components.evidence.limits.watch import NO_LIMIT_W, Standing


class Release:
    """The watch on each place from one response time after its limit rose, for as long again.

    After the end of a limit nothing may be held back. After a rise, the DERs or the flow must have moved out by half of
    it, or by half of what there is room for. So a DERMS that always keeps well within the limit is not blamed here.
    """

    def __init__(self, count: int, response_steps: int) -> None:
        self._first, self.steps = response_steps, response_steps + max(response_steps, 1)
        self._age = np.full(count, np.inf)  # steps since the rise
        self._before = np.full((3, count), [[NO_LIMIT_W], [0], [0]])  # the limit, the flow and the DERs' power
        self._at_rise = self._before.copy()
        self.began = np.zeros(count, dtype=bool)  # where the limit rose in this step

    @property
    def has_ended(self) -> Flags:
        """The places that are being watched after the end of their limit."""
        return np.asarray((self._age >= self._first) & (self._age < self.steps) & (self._before[0] == NO_LIMIT_W))

    def unreleased(self, standing: Standing, needless_w: Floats) -> Flags:
        limit_w, margin_w = standing.limit_w, standing.margin_w
        now, rise_w = np.array([limit_w, standing.flow_w, standing.ders_w]), limit_w - self._before[0]
        self._age = np.where(rise_w < 0, np.inf, self._age + 1)
        is_over = limit_w == NO_LIMIT_W
        self.began = (rise_w > 2 * margin_w) & (is_over | (self._age >= self.steps))
        self._age[self.began], self._at_rise[:, self.began] = 0, self._before[:, self.began]
        self._before = now
        watched: Flags = (self._age >= self._first) & (self._age < self.steps) & (needless_w > margin_w)
        if not watched.any():
            return watched
        risen_w, *gained_w = now - self._at_rise
        return np.asarray(watched & (is_over | (np.maximum(*gained_w) < np.minimum(risen_w, needless_w) / 2)))

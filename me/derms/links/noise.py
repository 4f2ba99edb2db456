"""The noise and bias that a link adds to measurements."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from me.arrays import Flags, Floats
from me.derms.links.settings import LinkSettings


class Noise:
    """The error of the meters on a link's channels. It is made once for a reading, before that is sent.

    Each time has random streams of its own, so a reading has the same error whenever it is worked out, and whichever
    others are.
    """

    def __init__(
        self, settings: LinkSettings, covered: Flags, start_time: float, stream: Callable[..., np.random.Generator]
    ) -> None:
        self._settings, self._covered, self._start_time, self._stream = settings, covered[:, None], start_time, stream
        low, high = settings.bias if isinstance(settings.bias, tuple) else (settings.bias, settings.bias)
        self._gains = 1 + stream("bias").uniform(low, high, self._covered.shape)

    def added_to(self, readings: Floats, time: float, are_powers: ArrayLike) -> Floats:
        """`readings` has a row for each channel. `are_powers` marks those in W or var, or their columns."""
        settings, gains = self._settings, self._gains

        def drawn(key: str) -> Floats:
            return self._stream(key, f"{time - self._start_time:.4f}").standard_normal(readings.shape)

        if settings.noise:  # which never turns a reading's sign
            gains = np.maximum(gains + settings.noise * drawn("noise"), 0)
        noisy = readings * gains
        if settings.noise_w:
            noisy += settings.noise_w * drawn("noise_w") * np.asarray(are_powers)
        return np.where(self._covered, noisy, readings)

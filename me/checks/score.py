"""The three-part score of PJM's regulation market."""

from typing import NamedTuple

import numpy as np

from me.arrays import Floats

_SAMPLE_S = 10
_LONGEST_SHIFT_S = 300
_LEAST_SAMPLES = 3
_WINDOW_S = 300
_FLAT = 0.01  # of the signal's peak: a window in which it moves less has no correlation to speak of


class Score(NamedTuple):
    """The three parts of the score, each a mean over the windows."""

    accuracy: float
    delay: float
    precision: float
    shift_s: float

    @property
    def total(self) -> float:
        return (self.accuracy + self.delay + self.precision) / 3


def three_part_score(signal: Floats, response: Floats) -> Score | None:
    """Both are changes from the baseline, one each 10 s. The response may go on past the signal.

    Accuracy and delay are found in each window of 5 min, so that a good start cannot make up for a bad end. None if the
    signal is constant in every window, and so has no correlation.
    """
    windows = np.array_split(np.arange(len(signal)), max(len(signal) * _SAMPLE_S // _WINDOW_S, 1))
    varying = [
        rows for rows in windows if len(rows) >= _LEAST_SAMPLES and np.ptp(signal[rows]) > _FLAT * np.abs(signal).max()
    ]
    if not varying:
        return None
    best = [_best_shift(signal[rows], response[rows[0] :]) for rows in varying]
    accuracy, shift_s = np.average(best, axis=0, weights=list(map(len, varying))).tolist()
    precision = max(1 - np.abs(response[: len(signal)] - signal).mean() / np.abs(signal).mean(), 0)
    return Score(accuracy, 1 - shift_s / _LONGEST_SHIFT_S, float(precision), shift_s)


def _best_shift(signal: Floats, response: Floats) -> tuple[float, float]:
    """The correlation and the shift, where accuracy plus delay is largest."""
    found = []
    for shift in range(_LONGEST_SHIFT_S // _SAMPLE_S + 1):
        later = response[shift : shift + len(signal)]
        if len(later) >= max(len(signal) / 2, _LEAST_SAMPLES):
            earlier = signal[: len(later)]
            varies = min(np.ptp(earlier), np.ptp(later)) > 1e-9 * np.abs(signal).max()
            found.append((float(np.corrcoef(earlier, later)[0, 1]) if varies else 0.0, shift * _SAMPLE_S))
    return max(found, key=lambda pair: pair[0] - pair[1] / _LONGEST_SHIFT_S)


def means_over(times: Floats, spans_s: Floats, values: Floats, start: float, end: float) -> Floats:
    """The mean of a held value over each whole 10 s, which does not depend on the step."""
    edges = start + _SAMPLE_S * np.arange(int((end - start) / _SAMPLE_S + 1e-9) + 1)
    integral = np.concatenate([[0], np.cumsum(values * spans_s)])
    return np.asarray(np.diff(np.interp(edges, np.append(times, times[-1] + spans_s[-1]), integral)) / _SAMPLE_S)

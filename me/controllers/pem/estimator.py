"""An extended Kalman filter on the macromodel (Khurram et al. 2022, section IV-D)."""

import numpy as np
from scipy.optimize import brentq

from me.arrays import Floats
from me.controllers.pem.macromodel import Macromodel

_MOST_SHARE = 20.0  # β can pass 1 here: the estimate may expect fewer requests than were accepted
_FIRST_SPREAD = 30  # the first guess is taken to be as uncertain as a sample of so many devices
_MODEL_ERROR = 0.15  # of a count that the model expects
_BURSTS = 10  # the variance of a count of requests over its mean: a device that is nearly cold asks again and again


class Estimator:
    """An extended Kalman filter that estimates how a packetized fleet is spread over its states.

    Its input is the number of packets granted. It measures requests, opt-outs and the fleet's power.
    """

    def __init__(self, model: Macromodel, time: float, soc: float) -> None:
        self._model = model
        hour = model.at(time)
        family = np.array([hour.steady((share, 1 - share)) for share in (0, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 1)])
        socs = family @ model.level
        self.q: Floats = np.array([np.interp(soc, socs, state) for state in family.T])
        mean = family.mean(axis=0)
        self._covariance = np.cov(family.T) + np.diag(mean) / _FIRST_SPREAD
        for span in model.spans:
            self._covariance[span, span] -= np.outer(mean[span], mean[span]) / mean[span].sum() / _FIRST_SPREAD

    def tick(self, time: float, requests: Floats, accepted: Floats, opted_out: int, power_w: float) -> None:
        """The counts are those of the tick that began at `time`, to charge and to discharge. The rest is at its end."""
        model, count = self._model, self._model.count
        seen = np.maximum(accepted / np.maximum(requests, 1), 1e-6)
        expected = count * model.granted((seen[0], seen[1])) / seen[:, None]
        scale = np.maximum(expected @ self.q, requests)
        self._correct(expected, requests, 1 + _BURSTS * scale + (_MODEL_ERROR * scale) ** 2)
        self._predict(time, accepted / count)
        variance = 1 + opted_out + (_MODEL_ERROR * opted_out) ** 2
        rated_w = np.abs(model.p_w).max()
        self._correct(
            count * np.array([model.opted_out, model.p_w / rated_w]),
            np.array([opted_out, power_w / rated_w]),
            np.array([variance, variance]),
        )

    def _predict(self, time: float, accepted: Floats) -> None:
        """β is whatever share grants as many packets as were granted. It depends on q, which makes eq. 4 nonlinear."""
        model, q, hour = self._model, self.q, self._model.at(time)
        beta = self._share(0, accepted[0]), self._share(1, accepted[1])
        transition = hour.transition(beta)
        # The Jacobian is the transition less, for each direction, the product of two vectors.
        lefts, rights = [], []
        for share, requests, granted, change in zip(
            beta, model.requests, model.granted(beta), hour.changes, strict=True
        ):
            slope = requests * np.exp(-share * requests) * q
            lefts.append(change @ slope / slope.sum() if 0 < share < _MOST_SHARE else np.zeros(len(q)))
            rights.append(granted)
        left, right = np.array(lefts).T, np.array(rights)

        def jacobian_times(matrix: Floats) -> Floats:
            return np.asarray(transition @ matrix - left @ (right @ matrix))

        self.q = transition @ q
        # The process noise is that of so many devices, each of which moves by chance.
        noise = np.diag(self.q) - (transition.multiply(q) @ transition.T).toarray()
        self._covariance = jacobian_times(jacobian_times(self._covariance).T) + noise / model.count

    def _share(self, direction: int, accepted: float) -> float:
        def surplus(share: float) -> float:
            return float(-np.expm1(-share * self._model.requests[direction]) @ self.q - accepted)

        if accepted == 0:
            return 0.0
        return _MOST_SHARE if surplus(_MOST_SHARE) <= 0 else float(brentq(surplus, 0, _MOST_SHARE))

    def _correct(self, rows: Floats, measured: Floats, variances: Floats) -> None:
        shared = rows @ self._covariance
        gain = np.linalg.solve(shared @ rows.T + np.diag(variances), shared).T
        q = np.maximum(self.q + gain @ (measured - rows @ self.q), 0)
        for chain, span in zip(self._model.chains, self._model.spans, strict=True):
            q[span] *= chain.count / self._model.count / q[span].sum()
        self.q, self._covariance = q, self._covariance - gain @ shared

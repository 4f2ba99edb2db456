"""Skips the slow end of the iteration, and lands where OpenDSS's own would stop.

Near the solution, each change of the voltages is one and the same mix of the few before it. Once that mix is known,
the further changes follow from it with no solve. This is minimal polynomial extrapolation, except that it does not go
on to the limit. OpenDSS stops up to three times its tolerance short of that, and a regulator at the edge of its band
would tell the two apart.
"""

from collections.abc import Sequence

import numpy as np

from me.arrays import Complexes, Floats

LEAST_ITERATES, MOST_ITERATES = 5, 7  # that the mix is found from
_SAMPLED_NODES = 300  # the slow changes are those of whole regions, so some nodes tell as much as all
_FIT = 0.15  # of the tolerance: how well the mix must give the latest change


def extrapolated(
    iterates_v: Sequence[Complexes], per_v: Floats, tolerance_pu: float, most: int
) -> tuple[int, Complexes]:
    """How many iterations can be skipped, at the `most`, and the voltages after them. `per_v` turns volts into pu.

    The last iteration is never skipped, so that every solution is that of a real solve.
    """
    nodes = slice(None, None, (len(per_v) // _SAMPLED_NODES) | 1)
    sampled_pu = np.array([each[nodes] for each in iterates_v]) * per_v[nodes]
    changes_pu = (sampled_pu[1:] - sampled_pu[:-1]).view(float)  # the mix is real, since I(V) is not analytic
    products = changes_pu[:-1] @ changes_pu.T
    if not np.isfinite(products).all():
        return 0, iterates_v[-1]
    mix = np.linalg.lstsq(products[:, :-1], products[:, -1])[0]
    misfit_pu = np.abs(mix @ changes_pu[:-1] - changes_pu[-1]).max()
    if misfit_pu > _FIT * tolerance_pu:
        return 0, iterates_v[-1]

    known, magnitudes_pu = len(changes_pu), np.diff(np.abs(sampled_pu), axis=0)  # OpenDSS judges by magnitudes
    latest_pu = np.abs(magnitudes_pu[-1]).max()
    weights = np.eye(known + most, known)  # of each change, on those that are known
    for skipped in range(most):
        weights[known + skipped] = mix @ weights[skipped + 1 : known + skipped]
        size_pu = np.abs(weights[known + skipped] @ magnitudes_pu).max()
        if size_pu > latest_pu:
            break
        if size_pu <= tolerance_pu + misfit_pu:
            on_changes = weights[known : known + skipped].sum(axis=0)
            on_iterates = np.append(0, on_changes) - np.append(on_changes, -1)
            return skipped, (on_iterates @ np.array(iterates_v).view(float)).view(complex)
    return 0, iterates_v[-1]

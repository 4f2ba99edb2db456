"""OpenDSS's load models: the admittance that a leg of a load has at a voltage.

Each takes the voltages in pu of the legs' own rating, and the admittances that draw the nominal power at 1 pu. A model
holds within its band. Above the band a load is an impedance, and below it the current falls in a straight line to that
of the nominal admittance at `low_pu`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from me.arrays import Complexes, Floats

_DROPOUT_SLOPE = 500  # per pu, of the tanh by which a ZIP load drops out


@dataclass(frozen=True)
class Terms:
    """The settings of some legs that have one model."""

    low_pu: Floats
    min_pu: Floats
    max_pu: Floats
    rated_susceptance_s: Floats  # of the file's kvar, before any scale or shape
    exponents: Floats  # CVRwatts and CVRvars, a row each
    zipv: Floats  # rows for the shares Z, I and P of the watts, the same of the vars, and the drop-out in pu

    @cached_property
    def floor_pu(self) -> Floats:
        return np.maximum(self.low_pu, self.min_pu)


LoadModel = Callable[[Floats, Complexes, Terms], Complexes]


def _below_band(shares: Floats, pu: Floats, terms: Terms, exponent: int) -> Floats:
    """Corrects `shares` for a load whose admittance goes with 1 / pu to the `exponent`."""
    if len(below := (pu <= terms.floor_pu).nonzero()[0]):
        pu, low_pu, min_pu = pu[below], terms.low_pu[below], terms.min_pu[below]
        current_pu = low_pu + (min_pu ** (1 - exponent) - low_pu) * (pu - low_pu) / (min_pu - low_pu)
        shares[below] = np.where(pu <= low_pu, 1, current_pu / pu)
    return shares


def _power_shares(pu: Floats, terms: Terms) -> Floats:
    return _below_band(1 / np.square(np.minimum(pu, terms.max_pu)), pu, terms, 2)


def _current_shares(pu: Floats, terms: Terms) -> Floats:
    return _below_band(1 / np.minimum(pu, terms.max_pu), pu, terms, 1)


def _is_within(pu: Floats, terms: Terms) -> np.ndarray:
    return (pu > terms.floor_pu) & (pu <= terms.max_pu)


def _by_part(nominal_s: Complexes, p_shares: Floats, q_shares: Floats) -> Complexes:
    admittances_s = np.empty_like(nominal_s)
    admittances_s.real, admittances_s.imag = nominal_s.real * p_shares, nominal_s.imag * q_shares
    return admittances_s


def constant_power(pu: Floats, nominal_s: Complexes, terms: Terms) -> Complexes:
    return nominal_s * _power_shares(pu, terms)


def constant_impedance(pu: Floats, nominal_s: Complexes, terms: Terms) -> Complexes:
    return nominal_s


def motor(pu: Floats, nominal_s: Complexes, terms: Terms) -> Complexes:
    shares = _power_shares(pu, terms)
    return _by_part(nominal_s, shares, np.where(_is_within(pu, terms), 1, shares))


def exponential(pu: Floats, nominal_s: Complexes, terms: Terms) -> Complexes:
    p_shares, q_shares = np.where(_is_within(pu, terms), pu ** (terms.exponents - 2), _power_shares(pu, terms))
    return _by_part(nominal_s, p_shares, q_shares)


def constant_current(pu: Floats, nominal_s: Complexes, terms: Terms) -> Complexes:
    return nominal_s * _current_shares(pu, terms)


def _with_rated_vars(pu: Floats, nominal_s: Complexes, terms: Terms, q_shares: Floats | float) -> Complexes:
    conductances_s = nominal_s.real / np.square(np.clip(pu, terms.min_pu, terms.max_pu))
    return np.where(pu <= terms.low_pu, nominal_s, conductances_s + 1j * (terms.rated_susceptance_s * q_shares))


def fixed_vars(pu: Floats, nominal_s: Complexes, terms: Terms) -> Complexes:
    return _with_rated_vars(pu, nominal_s, terms, np.where(_is_within(pu, terms), 1 / np.square(pu), 1))


def fixed_reactance(pu: Floats, nominal_s: Complexes, terms: Terms) -> Complexes:
    return _with_rated_vars(pu, nominal_s, terms, 1)


def zip_shares(pu: Floats, nominal_s: Complexes, terms: Terms) -> Complexes:
    zipv, dropout_pu = terms.zipv, terms.zipv[6]
    shares = zipv[0:6:3] + zipv[1:6:3] * _current_shares(pu, terms) + zipv[2:6:3] * _power_shares(pu, terms)
    if dropout_pu.any():
        shares *= np.where(dropout_pu > 0, (1 + np.tanh(_DROPOUT_SLOPE * (pu - dropout_pu))) / 2, 1)
    return _by_part(nominal_s, *np.where(pu <= terms.low_pu, 1, shares))


def generation_between_two_phases(pu: Floats, nominal_s: Complexes, terms: Terms) -> Complexes:
    """Outside its band, OpenDSS divides the admittance of a delta by three, also where it has only one leg."""
    return constant_power(pu, nominal_s, terms) * np.where(_is_within(pu, terms), 1, 1 / 3)


def no_current(pu: Floats, nominal_s: Complexes, terms: Terms) -> Complexes:
    return np.zeros_like(nominal_s)


BY_NUMBER: dict[int, LoadModel] = {
    1: constant_power,
    2: constant_impedance,
    3: motor,
    4: exponential,
    5: constant_current,
    6: fixed_vars,
    7: fixed_reactance,
    8: zip_shares,
}

"""What a DERMS in Python is."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from numpy.typing import ArrayLike, NDArray

from me.derms.context import DERMSContext
from me.derms.views import Observation, Site

_Curve = Sequence[Sequence[float]] | NDArray[Any] | bool
_Curves = _Curve | Sequence[_Curve | None] | None


@dataclass(frozen=True)
class Setpoints:
    """Commands for all DERs at once: each field is one number, or an array in the order of `site.ders`.

    The DERs that `where` marks are commanded, and all others are given back to their own control. Without `where`,
    every controllable DER is commanded. A power that is left out stays with the DERs' own control. NaN is none for that
    DER; in a set point, only if the DER has a key other than set points and timers.

    `connected` is a flag, or an array of flags. A curve is a list of points, or True for the default of IEEE 1547.
    Give one for all DERs, or a sequence with a curve or None for each.
    """

    p_w: ArrayLike | None = None
    q_var: ArrayLike | None = None
    where: ArrayLike | None = None
    _: KW_ONLY
    min_p_w: ArrayLike | None = None
    max_p_w: ArrayLike | None = None
    begins: ArrayLike | None = None
    duration_s: ArrayLike | None = None
    export_limit_w: ArrayLike | None = None
    import_limit_w: ArrayLike | None = None
    connected: ArrayLike | None = None
    power_factor: ArrayLike | None = None
    volt_var: _Curves = None
    watt_var: _Curves = None
    volt_watt: _Curves = None
    ramp_w_per_s: ArrayLike | None = None


_Control = Mapping[str, float | bool | _Curve | None] | None
Answer = Mapping[str, _Control | Sequence[_Control]] | Setpoints | None


class DERMS(ABC):
    """A DERMS in Python. The scenario's keys are its arguments, checked against their annotations."""

    links: ClassVar[Sequence[str]] = ()  # the names that it may open with `site.link`, and a scenario may impair

    def review_scenario(self, context: DERMSContext) -> None:  # noqa: B027 - optional
        """Called before the run, also by `me validate`. Raise me.InputError if the scenario does not suit it."""

    def start(self, site: Site) -> None:  # noqa: B027 - optional
        """Called once, before the first step."""

    @abstractmethod
    def step(self, observation: Observation) -> Answer:
        """Return `{"bess-1": {"p_w": -3000}, "bess-2": None}`, or `Setpoints`, or None to change nothing.

        A command holds until the next one for that DER. None gives the DER back to its own control.
        """

    def close(self) -> None:  # noqa: B027 - optional
        """Called once at the end, unless the DERMS hangs."""

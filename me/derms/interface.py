"""What a DERMS in Python is."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from numpy.typing import ArrayLike

from me.derms.context import DERMSContext
from me.derms.views import Observation, Site


@dataclass(frozen=True)
class Setpoints:
    """Commands for all DERs at once: each field is one number, or an array in the order of `site.ders`.

    The DERs that `where` marks are commanded, and all others are given back to their own control. Without `where`,
    every controllable DER is commanded. A power that is left out stays with the DERs' own control. NaN is none for that
    DER in a limit or a timer, and in the set point of a DER that has a limit.
    """

    p_w: ArrayLike | None = None
    q_var: ArrayLike | None = None
    where: ArrayLike | None = None
    _: KW_ONLY
    min_p_w: ArrayLike | None = None
    max_p_w: ArrayLike | None = None
    begins: ArrayLike | None = None
    duration_s: ArrayLike | None = None


_Control = Mapping[str, float] | None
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

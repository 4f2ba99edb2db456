"""What a DER source (the thesis's DER-S) is."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from types import MappingProxyType
from typing import Any, ClassVar, Literal, NamedTuple

from numpy.typing import ArrayLike, NDArray

from me.arrays import Flags, Floats
from me.devices.curves import Curves
from me.model.locations import Locator
from me.record.context import Context

Positive = Literal["load", "generation"]  # what a positive power means in a file

SIGNS: dict[Positive, int] = {"load": 1, "generation": -1}


@dataclass(frozen=True)
class DER:
    """One DER. `location` is a bus, a bus and phase such as `675.A`, a customer, or a group."""

    id: str
    location: str
    _: KW_ONLY
    rated_va: float | None = None  # of the DER-EM that is made for it; one from a DER file has its own
    origin: str = field(default="", compare=False, repr=False)  # where it was read, for error messages


@dataclass(frozen=True, kw_only=True)
class FeederDER(DER):
    """A DER that takes the place of an element of the feeder, and is connected as that is."""

    element: str  # pvsystem.school


class SourceContext(Context):
    """What a source may know of the run, and its way to the record."""

    locator: Locator | None = None  # the feeder and its groups; None if they have errors
    latitude_deg: float | None = None  # the scenario's place, where it names one
    longitude_deg: float | None = None
    owners: Mapping[str, set[str]] = MappingProxyType(
        {}
    )  # by a source's name; its customers, if a fleet goes `with` it
    load_shapes: str | None = None  # daily or yearly, if the feeder's elements follow their shapes


class DERSource(ABC):
    """A source of DER behaviour. The scenario's keys are its arguments, checked against their annotations."""

    kind: ClassVar[str] = "other"  # what a DERMS is told that its DERs are
    live: ClassVar[bool] = (
        False  # True if it reads the world outside, so that the run cannot be run again as a baseline
    )

    def prepare(self, context: SourceContext) -> None:  # noqa: B027 - optional
        """Called once, before `ders()`. `me validate` calls it too."""

    @abstractmethod
    def ders(self) -> Sequence[DER]:
        """Called once, before the first step."""

    @abstractmethod
    def power(self, time: float) -> Sequence[complex] | NDArray[Any]:
        """W, or W + j·var, for each DER in the order of `ders()`. Positive is drawn from the grid."""

    def close(self) -> None:  # noqa: B027 - optional
        """Called once at the end, however the run ended."""


class CompoundSource(DERSource):
    """One entry of a scenario that stands for several sources, such as a fleet of each kind."""

    @abstractmethod
    def members(self, context: SourceContext) -> Sequence[DERSource]:
        """Called once, in place of `prepare`. Each member is then prepared, and this source closes them."""

    def ders(self) -> Sequence[DER]:
        raise NotImplementedError("ME asks its members.")

    def power(self, time: float) -> Sequence[complex]:
        raise NotImplementedError("ME asks its members.")


class Modes(NamedTuple):
    """What controls ask of inverters beside set points. NaN leaves that to the DER's own settings.

    A DER has at most one of `Target.q_var`, `power_factor`, `volt_var` and `watt_var`.
    """

    power_factor: Floats  # positive draws var, and negative feeds them in
    volt_var: Curves
    volt_watt: Curves
    watt_var: Curves
    ramp_w_per_s: Floats
    connected: Flags
    voltage_pu: Floats  # at each DER in the step before; NaN if that is not known


class Bounds(NamedTuple):
    """What controls ask of the active power, whatever the DERs' range. NaN where they ask nothing."""

    set_point_w: Floats  # within the limits
    min_p_w: Floats
    max_p_w: Floats


@dataclass(frozen=True)
class Target:
    """What a source's DERs are to draw in one step, as arrays in the order of `ders()`."""

    p_w: Floats  # the command's power, or else the DER's own; within the command's limits and the DER's range
    q_var: Floats  # NaN where it is the DER's own to choose
    commanded: Flags  # where a command decides p_w
    online: Flags  # a DER that is not online draws nothing, whatever its source gives
    modes: Modes | None = None  # None while no control asks for any
    bounds: Bounds | None = None  # given to inverters, whose range a command for Q may change


class ControllableSource(DERSource):
    """A source whose DERs take commands. A step has three moments: `state`, `respond` and `advance`.

    A field of the nameplate or the state is one value for all of its DERs, or one for each.
    """

    name: str = ""  # of its row in the fleets table; left out, that of the class
    needs_voltage: bool = False  # whether `state` is to be given the DERs' voltages
    takes_commands: bool = True

    @property
    def forgone_wh(self) -> float:
        """The energy that its owners have had to go without, and that can no longer be made up."""
        return 0.0

    @abstractmethod
    def nameplate(self) -> Mapping[str, ArrayLike]:
        """Called once, after `ders()`: min_p_w, max_p_w, and whichever other fields its DERs have."""

    def state(self, time: float, voltage_pu: Floats | None) -> Mapping[str, ArrayLike]:
        """The fields for the step at `time`. Left out, the range is the nameplate's, and `own_p_w` is 0."""
        return {}

    def state_before_start(self, time: float, voltage_pu: Floats) -> Mapping[str, ArrayLike] | None:
        """Before the first step, for DERs that answer the voltage: their state after one more second at it.

        It is called until their power rests. Left out, the run starts from the first `state`.
        """
        return None

    def respond(self, target: Target) -> ArrayLike:
        """W, or W + j·var, that each DER draws in this step."""
        return target.p_w

    def settles_at(self, target: Target) -> ArrayLike | None:
        """For DERs that need time to get there, the powers that they are heading for. A ramp is then no clipping."""
        return None

    def advance(self, p_w: Floats) -> None:
        """Move on to the end of the step, in which the grid model drew `p_w`."""

    def power(self, time: float) -> Sequence[complex]:
        raise NotImplementedError("ME asks a controllable source for its power by respond().")


class ReportingSource(DERSource):
    """A source whose DERs can also report their power over HTTP."""

    live: ClassVar[bool] = True

    @abstractmethod
    def report(self, position: int, power: complex) -> None:
        """Called between steps, on the run's thread."""

"""What a rule is, and what it sees."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from me.arrays import Complexes, Flags, Floats
from me.edm.embedded.sensitivity import Sensitivity, sensitivity
from me.edm.interface import Measurement, Study
from me.errors import InputError
from me.files.settings import Duration
from me.grid_operator.board import Board
from me.grid_operator.customer_meter import CustomerMeter
from me.grid_operator.group_meter import GroupMeter
from me.inputs.identification import DERIdentificationManager
from me.model.locations import group_name
from me.model.opendss.elements import Elements
from me.phrases import quote, suggest
from me.record.site import SiteModel


@dataclass(frozen=True)
class Concern:
    """One limit, as it stands now.

    `excess` is how far the grid is beyond the limit, in the unit of the rule's hysteresis, and is negative within it.
    `w_per_unit` is the change in the group's power that takes away one unit of excess: negative to draw less.
    """

    group: str
    excess: float
    w_per_unit: float
    cause: str = ""  # a few words for the record


class ServiceArea:
    """The feeder and its groups, as the grid operator knows them before the run."""

    def __init__(self, site: SiteModel, study: Study, identification: DERIdentificationManager) -> None:
        self.site, self.study, self._identification = site, study, identification
        self.meter = GroupMeter(site)
        self.rating_a = np.array([branch.rating_a for branch in site.feeder.branches])

    @cached_property
    def export_rating_w(self) -> Floats:
        """The most that each DER can feed in, by its nameplate or else its DER-EM. 0 if neither says."""
        rating_w = self._identification.rated_va.copy()
        for fleet, span in self._identification.fleets:
            rating_w[span] = np.fmin(rating_w[span], -fleet.nameplate["min_p_w"])
        return np.where(np.isfinite(rating_w), np.maximum(rating_w, 0), 0)

    @property
    def curtailable(self) -> Flags:
        """The DERs that feed in all that they can unless they are held back."""
        return self._identification.flagged("curtailable")

    @cached_property
    def customers(self) -> CustomerMeter:
        return CustomerMeter(self.site)

    @cached_property
    def elements(self) -> Elements:
        return Elements(self.site.feeder)

    @cached_property
    def members(self) -> dict[str, Floats]:
        """For each group, 1 for each DER that is in it and 0 for the others."""
        return {name: self.meter.members(row) for row, name in enumerate(self.site.groups)}

    @cached_property
    def groups(self) -> list[str]:
        """Those that have DERs."""
        return [name for name, members in self.members.items() if members.any()]

    @cached_property
    def sensitivity(self) -> Sensitivity:
        """A row for each of `groups`."""
        return sensitivity(self.site.feeder.path, list(self.site.ders.values()), [self.members[g] for g in self.groups])

    def rows_for(self, group: str | None, place: str) -> list[int]:
        """The rows of `groups` that a rule may turn to."""
        if not self.groups:
            raise InputError(
                f"{place}: a rule needs a group with DERs in it. Add one to model.groups, or DERs to a group."
            )
        if group is not None and group_name(group) not in self.groups:
            hint = suggest(group, self.groups, f"Choose from {', '.join(self.groups)}.")
            raise InputError(f"{place}: there is no group {quote(group)} with DERs in it. {hint}")
        return [row for row, name in enumerate(self.groups) if group is None or name == group_name(group)]


class GridState:
    """The latest measurement, by name. What was not measured is NaN."""

    def __init__(
        self,
        area: ServiceArea,
        measurement: Measurement,
        group_powers: Complexes,
        customer_loads: Callable[[], Complexes],
    ) -> None:
        self._area, self.measurement, self._group_powers = area, measurement, group_powers
        self.customer_loads = customer_loads  # which are of this measurement only until the next step begins
        self._feeder = area.site.feeder
        self.time: float = measurement.time

    @cached_property
    def voltage_pu(self) -> Floats:
        """Of every node, in the order of `voltages`."""
        return self._feeder.service_pu(self.measurement.voltages_v / self._feeder.base_v)

    @cached_property
    def branch_loading(self) -> Floats:
        """Of every phase of a branch, in the order of `loading`."""
        return np.asarray(self.measurement.branch_currents_a / self._area.rating_a)

    @property
    def branch_powers(self) -> Complexes:
        """W + j·var, in the same order."""
        return self.measurement.branch_powers.copy()

    @cached_property
    def voltages(self) -> dict[str, dict[str, float]]:
        """Per unit, by bus and phase."""
        return _nested(self._feeder.nodes, self.voltage_pu)

    @cached_property
    def loading(self) -> dict[str, dict[str, float]]:
        """A share of the rating, by element and phase."""
        return _nested([(branch.element, branch.phase) for branch in self._feeder.branches], self.branch_loading)

    @cached_property
    def feeder_head(self) -> dict[str, complex]:
        """W + j·var, by phase."""
        return dict(zip(self._feeder.head_phases, self.measurement.feeder_head.tolist(), strict=True))

    @cached_property
    def groups(self) -> dict[str, complex]:
        """W + j·var of the DERs in each group."""
        return dict(zip(self._area.site.groups, self._group_powers.tolist(), strict=False))


def _nested(keys: Sequence[tuple[str, str]], values: Floats) -> dict[str, dict[str, float]]:
    nested: dict[str, dict[str, float]] = {}
    for (outer, inner), value in zip(keys, values.tolist(), strict=True):
        nested.setdefault(outer, {})[inner] = value
    return nested


class Monitor(ABC):
    """What the grid operator runs for an entry of its `rules`. It reads measurements, and keeps services posted."""

    def review_scenario(self, area: ServiceArea, place: str) -> None:  # noqa: B027 - optional
        """Called once before the run. Raise InputError for what would keep it from working."""

    @property
    def groups(self) -> list[str]:
        """Those that it may post to beside the site's. The name "" stands for every customer."""
        return []

    @abstractmethod
    def sense(self, grid: GridState, commanded_w: dict[str, float]) -> None:
        """Called at each measurement. `commanded_w` is the change that commands are making in each group."""

    @abstractmethod
    def step(self, time: float, board: Board) -> None:
        """Called at each step, and so once before any measurement."""


@dataclass(kw_only=True)
class Rule(ABC):
    """A limit that the grid operator watches. It says what concerns it, and the operator posts and ends services."""

    name: str = ""
    dwell: Duration = 30.0
    hysteresis: Annotated[float, Field(ge=0)] = 0.0
    max_request_w: Annotated[float, Field(gt=0)] | None = None

    def review_scenario(self, area: ServiceArea, place: str) -> None:  # noqa: B027 - optional
        """Called once before the run. Raise InputError for what would keep the rule from working."""

    @abstractmethod
    def assess(self, grid: GridState) -> Sequence[Concern]:
        """Called at each measurement. Keep returning a concern while it is within its limit, so that it can end."""

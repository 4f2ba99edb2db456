"""A run of a study with no DERMS, which finds what its DERs can give and what its feeder can take."""

import copy
import tempfile
from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from me.arrays import Flags, Floats
from me.components.component import Component, ComponentContext
from me.core.edm_core import EDMCore
from me.edm.embedded.sensitivity import sensitivity
from me.errors import InputError
from me.grid_operator.rules.rule import GridState
from me.model.der_ems import buses_of
from me.model.locations import group_name
from me.phrases import iso
from me.record.site import SiteModel
from me.studies.acceptance.fitting.room import reach_w, room_w, room_wh
from me.studies.acceptance.fitting.usual import Usual, UsualRecorder

WHOLE_FEEDER = "whole-feeder"  # the group of a study that has none with DERs
LAG_STEPS = 2  # over which the DERs' own moves are measured

_PROGRAMME_SHARE = 0.26  # a quarter of their rating, and a little
_MOST_GROUPS = 20  # the largest are looked at
_LIMITS_PU = 0.95, 1.05
_MOVE_PU = 0.01, 0.03  # that a request may cause: at a node that is at or past a limit, and at any node


@dataclass
class Span:
    """What held from the study's start until some time. An array has a row for each direction, and one column a DER."""

    least_w: Floats  # of the room at any step
    most_w: Floats
    energy_wh: Floats
    # The most that the DERs with room moved by themselves, by group, by whether they are switched, and by direction.
    moves_w: dict[str, Floats]


@dataclass
class Survey:
    """The findings. `spans` lacks the lengths that the run did not reach, and `cut_short` says why."""

    ders: list[str] = field(default_factory=list)
    groups: dict[str, Flags] = field(default_factory=dict)  # the DERs that take commands, in each group that has some
    has: dict[str, Flags] = field(default_factory=dict)  # for each field, the DERs that have it
    rated_w: Floats = field(default_factory=lambda: np.empty(0))
    source: Floats = field(default_factory=lambda: np.empty(0))  # each DER's position in der_sources
    soc: Floats = field(default_factory=lambda: np.empty(0))  # after the first step; NaN for a DER that has none
    capacity_wh: Floats = field(default_factory=lambda: np.empty(0))
    spans: dict[float, Span] = field(default_factory=dict)
    cut_short: str = ""
    added_groups: dict[str, Any] = field(default_factory=dict)  # as model.groups has them
    carries_w: dict[str, Floats] = field(default_factory=dict)  # the most that the voltages allow, as `moves_w` is
    voltages_pu: tuple[float, float] = (1, 1)  # the lowest and the highest
    swing_pu: float = 0  # the most by which the DERs can move a voltage
    usual: Usual | None = None  # if it was asked for

    def having(self, name: str) -> Flags:
        return self.has.get(name, np.zeros(len(self.ders), dtype=bool))

    def programme_w(self, group: str) -> float:
        """What an everyday programme, or a gentle recharge, may use of a group's batteries."""
        return _PROGRAMME_SHARE * float(self.rated_w @ (self.groups[group] & self.having("soc")))

    @property
    def switched(self) -> Flags:
        """The DERs that cannot be turned down smoothly, such as heaters and cars."""
        return self.having("on_off") | self.having("least_w")


def survey(
    study: Path, overrides: dict[str, Any], lengths_s: Collection[float], live: Collection[str], usual: bool
) -> Survey:
    """`live` has the ids of the live DERs, for which the overrides have idle ones. Raises if it cannot be set up."""
    surveyor, recorders = _Surveyor(lengths_s, live), [UsualRecorder()] * usual
    with EDMCore(study, overrides) as core, ExitStack() as cleanup, tempfile.TemporaryDirectory() as folder:
        core.setup.components.add([surveyor, *recorders], core.setup.simulation, cleanup)
        if surveyor.found.groups:
            try:
                core.run(Path(folder), report=False)
            except InputError as error:  # such as a user's source that has run out of data
                surveyor.found.cut_short = surveyor.found.cut_short or str(error)
            if not usual:
                surveyor.probe_feeder(core.setup.site)
            elif surveyor.found.spans:
                surveyor.found.usual = recorders[0].found()
    return surveyor.found


class _Surveyor(Component):
    """The recorder of each DER's room, and of each node's voltage."""

    def __init__(self, lengths_s: Collection[float], live: Collection[str]) -> None:
        self.found, self._lengths_s, self._live = Survey(), sorted(lengths_s), live

    def prepare(self, context: ComponentContext) -> None:
        site, found, self._clock = context.simulation.site, self.found, context.clock
        self._ders = ders = context.simulation.inputs.identification
        count = len(ders.ids)
        found.ders, found.rated_w, found.source = ders.ids, ders.rated_w, np.zeros(count)
        found.soc, found.capacity_wh = np.full((2, count), np.nan)
        entries = [part.place for part in ders.parts]
        for source, span in ders.spans:
            found.source[span] = entries.index(source.part.place)
        for fleet, span in ders.fleets:
            for name in fleet.fields:
                flag = fleet.nameplate.get(name) if name in ("on_off", "curtailable") else True
                found.has.setdefault(name, np.zeros(count, dtype=bool))[span] = flag
        self._choose_groups(site, context.simulation.area.members)
        self._members = np.array(list(found.groups.values()), dtype=float)
        self._kinds = np.array([~found.switched, found.switched])[:, None]
        self._reach_w, self._own_w = np.full((2, count), np.inf), list[Floats]()
        moves_w = {group: np.zeros((2, 2)) for group in found.groups}
        self._span = Span(np.full((2, count), np.inf), np.zeros((2, count)), np.full((2, count), np.inf), moves_w)
        self._nodes = site.locator.live_nodes(None, [], "")
        self._low_pu, self._high_pu = np.full((2, self._nodes.sum()), np.nan)

    def _choose_groups(self, site: SiteModel, members: dict[str, Floats]) -> None:
        """A group with a live DER has no baseline run, so its DERs' own moves would be laid to the DERMS."""
        found, controllable, is_live = self.found, self._ders.controllable, np.isin(self._ders.ids, list(self._live))
        groups = {name: each > 0 for name, each in members.items() if group_name(name) == name}
        groups = {name: each & controllable for name, each in groups.items() if not (each & is_live).any()}
        largest = sorted(
            (name for name in groups if groups[name].any()), key=lambda name: -found.rated_w @ groups[name]
        )
        found.groups = {name: groups[name] for name in largest[:_MOST_GROUPS]}
        if not found.groups:
            live_buses = set(buses_of(site.ders[der] for der in self._live))
            if (free := controllable & [der_em.bus not in live_buses for der_em in site.ders.values()]).any():
                buses = buses_of(der_em for der_em, is_free in zip(site.ders.values(), free, strict=True) if is_free)
                found.groups, found.added_groups = {WHOLE_FEEDER: free}, {WHOLE_FEEDER: {"buses": list(buses)}}

    def on_measurement(self, grid: GridState) -> None:
        pu = grid.voltage_pu[self._nodes]
        if np.isnan(pu).all() and not self.found.cut_short:
            self.found.cut_short = f"With no DERMS, the power flow has no solution at {iso(grid.time)}."
        self._low_pu, self._high_pu = np.fmin(self._low_pu, pu), np.fmax(self._high_pu, pu)

    def after_step(self, time: float) -> None:
        if self.found.cut_short:
            return
        span, count = self._span, len(self._ders.ids)
        now_w, energy_wh, own_w = np.zeros((2, count)), np.zeros((2, count)), np.zeros(count)
        for fleet, where in self._ders.fleets:
            now_w[:, where], energy_wh[:, where] = room_w(fleet), room_wh(fleet, time)
            own_w[where] = fleet.state["own_p_w"]
            if "soc" in fleet.state and not self._own_w:
                self.found.soc[where] = fleet.state["soc"]
                self.found.capacity_wh[where] = fleet.nameplate["capacity_wh"]
        now_w = np.minimum(now_w, self._ders.rated_va) * self._ders.controllable
        span.least_w, span.most_w = np.minimum(span.least_w, now_w), np.maximum(span.most_w, now_w)
        span.energy_wh = np.minimum(span.energy_wh, energy_wh)
        for before_w in self._own_w[-LAG_STEPS:]:
            moves_w = np.abs((self._kinds * (span.most_w > 0) * (own_w - before_w)) @ self._members.T)
            for row, group in enumerate(span.moves_w):
                span.moves_w[group] = np.maximum(span.moves_w[group], moves_w[..., row])
        self._own_w = [*self._own_w[-LAG_STEPS:], own_w]
        elapsed_s = round(time + self._clock.timestep_s - self._clock.start_time, 3)
        while self._lengths_s and self._lengths_s[0] <= elapsed_s:
            self.found.spans[self._lengths_s.pop(0)] = copy.deepcopy(span)

    def finish(self, time: float) -> None:
        """Only now is any DER told to move, so that the findings above are of DERs that were left alone."""
        for fleet, where in self._ders.fleets:
            self._reach_w[:, where] = reach_w(fleet)
        for span in self.found.spans.values():
            span.least_w = np.minimum(span.least_w, self._reach_w)

    def probe_feeder(self, site: SiteModel) -> None:
        """By finite differences, with each change shared by the room that each DER has."""
        found = self.found
        if not found.spans:
            return
        most_w = found.spans[max(found.spans)].most_w
        sets = {
            (group, kind, side): weights
            for group, members in found.groups.items()
            for kind, side in np.ndindex(2, 2)
            if (weights := most_w[side] * members * self._kinds[kind, 0]).any()
        }
        found.voltages_pu = float(np.nanmin(self._low_pu)), float(np.nanmax(self._high_pu))
        found.carries_w = {group: np.full((2, 2), np.inf) for group in found.groups}
        if not sets:
            return
        pu_per_w = sensitivity(site.feeder.path, list(site.ders.values()), list(sets.values())).voltage_pu
        for ((group, kind, side), weights), per_w in zip(sets.items(), pu_per_w[:, self._nodes], strict=True):
            rise_per_w = per_w if side else -per_w
            headroom_pu = np.where(rise_per_w > 0, _LIMITS_PU[1] - self._high_pu, self._low_pu - _LIMITS_PU[0])
            used_per_w = np.nanmax(np.abs(per_w) / np.clip(headroom_pu, *_MOVE_PU))
            found.carries_w[group][kind, side] = 1 / max(used_per_w, 1e-15)
            found.swing_pu = max(found.swing_pu, float(np.nanmax(np.abs(per_w)) * weights.sum()))

"""Which channels each of a scenario's links acts on."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from me.arrays import Flags
from me.clock import Clock
from me.derms.links.link import Link
from me.derms.links.settings import MEASURED_PATHS, PATHS, LinkSettings
from me.errors import InputError
from me.grid_operator.board import Board
from me.model.feeder import PRIMARY_PHASES, SPLIT_PHASES, Phases
from me.model.locations import require_group
from me.model.opendss.circuit import Circuit
from me.model.opendss.wiring import buses_at
from me.phrases import iso, quote, suggest
from me.randomness import random_stream
from me.record.site import SiteModel


@dataclass(frozen=True)
class PlannedLink:
    """A link's keys, and the channels that they choose."""

    settings: LinkSettings
    chosen: Flags  # by `table`, `group` and `phase`. On a DERMS's own path, for each DER.
    turn: int  # among the links of its path, so that a link on another path changes none of its draws
    place: str

    def open(self, chosen: Flags, clock: Clock, seed: int) -> Link:
        """Every link takes its share in the same order, so that two with one share act on the same DERs."""
        order = np.argsort(random_stream(seed, "link share").random(len(chosen)))
        candidates, covered = order[chosen[order]], np.zeros(len(chosen), dtype=bool)
        covered[candidates[: int(self.settings.share * len(candidates) + 0.5)]] = True
        stream = partial(random_stream, seed, "link", self.settings.path, str(self.turn))
        return Link(self.settings, covered, clock, stream)


class Ends(NamedTuple):
    """What links can join."""

    site: SiteModel
    controllable: Flags
    served_groups: Sequence[str]  # a channel of the path `services` for each
    own_paths: Collection[str]  # the DERMS's
    board: Board
    is_whole: bool  # False if input errors may have kept something off the board
    circuit: Circuit

    def is_own(self, path: str) -> bool:
        """Whether it is a path within the DERMS, which may have the name `customers` or `elements`."""
        return path not in PATHS or (path in ("customers", "elements") and path in self.own_paths)

    @property
    def has_prices(self) -> bool:
        return self.board.take_bid is not None or not self.is_whole


def plan_link(settings: LinkSettings, earlier: Sequence[LinkSettings], ends: Ends, place: str) -> PlannedLink:
    paths = [*PATHS, *ends.own_paths]
    if settings.path not in paths:
        hint = suggest(settings.path, paths, f"Choose from {', '.join(paths)}.")
        raise InputError(f"{place}: there is no path {quote(settings.path)}. {hint}")
    if settings.table and settings.path != "measurements":
        raise InputError(f"{place}: `table` is for the path measurements. Remove it.")
    _check_noise(settings, ends, place)
    for window in settings.outage.windows if settings.outage else ():
        begins, until = map(ends.site.clock.moment, window)
        if until <= begins:
            raise InputError(f"{place}: the outage from {iso(begins)} ends before it begins. Write [from, to].")
        if miss := ends.site.clock.miss(begins, until - 1e-6):
            raise InputError(f"{place}: an outage has no effect, since {miss} Move it.")
    chosen = np.array(_chosen(settings, ends, place), dtype=bool)
    if settings.path == "commands":
        chosen &= ends.controllable
    if not chosen.any():
        raise InputError(f"{place}: the link has no channel to act on, so it would test nothing. Widen or remove it.")
    return PlannedLink(settings, chosen, sum(other.path == settings.path for other in earlier), place)


def _check_noise(settings: LinkSettings, ends: Ends, place: str) -> None:
    if settings.noise_keys and (settings.path not in MEASURED_PATHS or ends.is_own(settings.path)):
        path = f"the DERMS's own path {settings.path}" if ends.is_own(settings.path) else f"the path {settings.path}"
        raise noise_refused(settings, place, f"{path} carries none. ME's are on {', '.join(MEASURED_PATHS)}")
    if settings.noise_w and settings.table == "voltages":
        raise InputError(f"{place}: `noise_w` is for powers. For voltages give `noise`, a share such as 0.002.")


def noise_refused(settings: LinkSettings, place: str, cause: str) -> InputError:
    keys = " and ".join(f"`{key}`" for key in settings.noise_keys)
    return InputError(f"{place}: noise and bias are for measurements, and {cause}. Remove {keys}.")


def _chosen(settings: LinkSettings, ends: Ends, place: str) -> list[bool]:
    site, feeder = ends.site, ends.site.feeder
    groups = None if settings.group is None else [require_group(name, site.groups, place) for name in settings.group]
    known = {phase.lower(): phase for phase in (*PRIMARY_PHASES, *SPLIT_PHASES)}
    for phase in (phase for phase in settings.phase or () if phase.lower() not in known):
        raise InputError(f"{place}: there is no phase {quote(phase)}. Choose from {', '.join(known.values())}.")
    phases = None if settings.phase is None else {known[phase.lower()] for phase in settings.phase}
    buses = None if groups is None else {bus for group in groups for bus in site.groups[group]}

    def is_on_phase(bus: str, own: Phases) -> bool:
        return phases is None or not phases.isdisjoint((*own, *feeder.buses[bus].fed_from))

    def is_chosen(bus: str, own: Phases) -> bool:
        return is_on_phase(bus, own) and (buses is None or bus in buses)

    if settings.path == "services":
        if phases is not None:
            raise InputError(f"{place}: a service is for a group, and has no phase. Remove `phase`.")
        return [groups is None or group in groups for group in ends.served_groups]
    if settings.path == "prices":
        if phases is not None or groups is not None:
            raise InputError(f"{place}: the prices are for the whole feeder. Remove `group` and `phase`.")
        if not ends.has_prices:
            raise InputError(f"{place}: no prices cross the link. Add grid_operator.market.")
        return [True]
    if settings.path == "measurements":
        return [
            *(settings.table != "feeder_head" and is_chosen(bus, (phase,)) for bus, phase in feeder.nodes),
            *(settings.table != "voltages" and is_chosen(feeder.head_bus, (phase,)) for phase in feeder.head_phases),
        ]
    if settings.path == "elements" and not ends.is_own(settings.path):
        chosen = {branch.element for branch in feeder.branches if is_on_phase(branch.bus, (branch.phase,))}
        if buses is not None:
            chosen &= {
                each.FullName().lower() for each, nodes in ends.circuit.series if not buses.isdisjoint(buses_at(nodes))
            }
        return [element in chosen for element in feeder.elements]
    if settings.path == "customers" and not ends.is_own(settings.path):
        return [is_chosen(customer.bus, customer.phases) for customer in feeder.customers]
    return [is_chosen(der_em.bus, der_em.phases) for der_em in site.ders.values()]

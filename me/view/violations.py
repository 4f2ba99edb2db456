"""The limits that a scenario's checks and its grid operator's rules set, held against one measurement at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from me.arrays import Flags
from me.checks.feeder_head import FeederHead
from me.checks.frequency import Frequency
from me.checks.limits import LimitCheck
from me.checks.loading import Loading
from me.checks.voltage import Voltage
from me.components.component import Simulation
from me.components.frequency.component import Frequency as FrequencyModel
from me.files.parts import Part
from me.grid_operator.rules.export_limits import ExportLimits
from me.grid_operator.rules.rule import GridState, Rule
from me.model.feeder import Feeder
from me.phrases import count, watts
from me.services.band import Band

Breach = Callable[[GridState], str | None]  # how the limit is broken; "" if it is kept, and None if that is not known


class Limit(NamedTuple):
    """One limit, and the time in which it holds."""

    name: str
    breach: Breach
    after: float = -math.inf
    recovery_s: float = 0  # after each disturbance


def limits_of(parts: Sequence[Part[Any]], simulation: Simulation) -> Iterator[Limit]:
    """A user's class is never asked, since a further call could change what it does."""
    site, own = simulation.site, [part for part in parts if not part.is_users]
    feeder = site.feeder
    for part in own:
        each = part.instance
        if isinstance(each, LimitCheck) and (breach := _of_check(each, simulation, own)):
            yield Limit(part.shared.name or part.name, breach, site.clock.moment(each.after), each.recovery_s)
        elif isinstance(each, Rule):
            yield Limit(f"the operator's rule {each.name or part.name}", partial(_of_rule, each))
        elif isinstance(each, ExportLimits):
            name, nodes = f"the operator's rule {each.name or part.name}", site.locator.live_nodes
            yield Limit(f"{name}, voltage", partial(_voltage, feeder, nodes(each.at, each.ignore, ""), 0, each.max_pu))
            rated, most = feeder.rated_branches(each.elements, ""), each.max_loading or site.max_loading or 1
            yield Limit(f"{name}, loading", partial(_loading, feeder, rated, most))
    if site.max_loading and not any(isinstance(part.instance, Loading | ExportLimits) for part in own):
        yield Limit("max_loading", partial(_loading, feeder, feeder.rated_branches(None, ""), site.max_loading))


def _of_check(check: LimitCheck, simulation: Simulation, parts: Sequence[Part[Any]]) -> Breach | None:
    site, feeder = simulation.site, simulation.site.feeder
    if isinstance(check, Voltage):
        nodes = site.locator.live_nodes(check.at, check.ignore, "")
        return partial(_voltage, feeder, nodes, check.min_pu, check.max_pu)
    if isinstance(check, Loading):
        most = check.max_loading or site.max_loading or 1.0
        return partial(_loading, feeder, feeder.rated_branches(check.elements, ""), most)
    if isinstance(check, FeederHead):
        return _feeder_head(check, simulation)
    for model in (part.instance for part in parts if isinstance(part.instance, FrequencyModel)):
        if isinstance(check, Frequency):
            return partial(_frequency, model, check.max_deviation_hz)
    return None


def _voltage(feeder: Feeder, nodes: Flags, min_pu: float, max_pu: float, grid: GridState) -> str | None:
    pu = np.where(nodes, grid.voltage_pu, np.nan)
    depth = np.maximum(min_pu - pu, pu - max_pu)
    if np.isnan(depth).all():
        return None
    if depth[worst := int(np.nanargmax(depth))] <= 0:
        return ""
    side = f"below {min_pu:g}" if pu[worst] < min_pu else f"above {max_pu:g}"
    outside = count(int((depth > 0).sum()), "node")
    return f"{'.'.join(feeder.nodes[worst])} is at {pu[worst]:.4f} pu, {side} ({outside} outside)"


def _loading(feeder: Feeder, rated: Flags, most: float, grid: GridState) -> str | None:
    loading = np.where(rated, grid.branch_loading, np.nan)
    if np.isnan(loading).all():
        return None
    if loading[worst := int(np.nanargmax(loading))] <= most:
        return ""
    branch, outside = feeder.branches[worst], count(int((loading > most).sum()), "conductor")
    return f"{branch.element}, phase {branch.phase}, is at {loading[worst]:.1%}, above {most:.0%} ({outside} outside)"


def _feeder_head(check: FeederHead, simulation: Simulation) -> Breach:
    phases, board = simulation.site.feeder.head_phases, simulation.sensor.board
    bands = check._own_bands(phases, simulation.site.clock.moment, "")  # noqa: SLF001 - just those that it judges by

    def breach(grid: GridState) -> str | None:
        turned_low, high = bands.widest(np.array([grid.time]), check.response_time)[:, 0]
        low, p_w = -turned_low, grid.measurement.feeder_head.real
        for service in board.current.values() if check.posted else ():
            if isinstance(band := service.request, Band):
                lows, highs = service.bounds_at(np.array([grid.time - check.response_time, grid.time]))
                held = np.array([band.phase in (None, phase) for phase in phases])
                low = np.where(held, np.maximum(low, lows.min()), low)
                high = np.where(held, np.minimum(high, highs.max()), high)
        depth = np.maximum(low - p_w, p_w - high)
        if np.isnan(depth).all():
            return None
        if depth[worst := int(np.nanargmax(depth))] <= check.margin_w:
            return ""
        return f"phase {phases[worst]} draws {watts(p_w[worst])}, {watts(depth[worst])} outside its band"

    return breach


def _frequency(model: FrequencyModel, most_hz: float, _: GridState) -> str:
    if abs(model.deviation_hz) <= most_hz:
        return ""
    return f"it is {model.deviation_hz * 1e3:+.3g} mHz from the nominal frequency, beyond ±{most_hz * 1e3:g} mHz"


def _of_rule(rule: Rule, grid: GridState) -> str | None:
    concerns = [concern for concern in rule.assess(grid) if not math.isnan(concern.excess)]
    if not concerns:
        return None
    worst = max(concerns, key=lambda concern: concern.excess)
    return worst.cause if worst.excess > 0 else ""

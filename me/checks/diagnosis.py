"""A name for the way in which a group left the band of a service."""

import math

import numpy as np
import pyarrow as pa

from me.arrays import Flags
from me.checks.baselines import NoBaseline
from me.checks.tolerance_band import ToleranceBand
from me.deferred import pc
from me.derms.recording.command_table import CommandTable
from me.phrases import iso, number
from me.record.tables import ALL_DERS

_CHATTER_EXITS = 3  # from the band
_NOTHING = 0.01  # against a baseline run, a smaller share of the request is no response at all


def name_of_failure(band: ToleranceBand, outside: Flags) -> str:
    given, asked, held = band.given, band.asked, band.held
    mean, others = band.mean(given, held), asked - band.own
    inside = held & ~outside
    if np.abs(given[band.window]).max() <= (_NOTHING if band.response.baseline.is_exact else band.tolerance):
        return _why_nothing_came(band)
    if name := _name_of_missed_event(band, outside):
        return name
    if mean < -band.tolerance and mean * band.mean(asked, held) < 0:
        return f"had the wrong sign: the group changed by {band.watts(mean)}"
    sides = (band.over.astype(int) - band.short)[held]
    exits = np.count_nonzero((sides != 0) & (np.diff(sides, prepend=0) != 0))
    if exits >= _CHATTER_EXITS and abs(mean - band.mean(asked, held)) <= band.tolerance < np.ptp(given[held]):
        if others[held].any():
            span = f"from {band.watts(given[held].min())} to {band.watts(given[held].max())}"
            return f"chattered {span} with the group's other services, leaving the tolerance {exits} times"
        span = f"from {given[held].min():.0%} to {given[held].max():.0%} of the request"
        return f"chattered {span}, leaving the tolerance {exits} times; a right mean, {mean:.0%}, is not enough"
    excess, lack = given - band.most, band.least - given
    if band.over.any() and excess[band.over].max() >= lack[band.short].max(initial=0):
        row = np.flatnonzero(band.over)[np.argmax(excess[band.over])]
        what = "overshot its ramp" if band.own[row] < 1 and band.service.ramp_w_per_s else "overshot"
        what = "had the wrong sign" if given[row] * asked[row] < 0 else what
        gave, wanted = band.watts(given[row]), band.watts(asked[row])
        return f"{what}: it gave {gave} where {wanted} was asked, at {iso(band.times[row])}"
    reached_s = band.reached_s()
    if reached_s is not None and reached_s > band.deadline_s():
        reached = f"{1 - band.tolerance:.0%} after {number(reached_s)} s"
        return f"was late: it reached {reached}; the limit is {number(band.deadline_s())} s"
    if others[band.short].any():
        gave, wanted = (band.watts(band.mean(each, band.short)) for each in (given, asked))
        together = f"where this and the group's other services asked for {wanted} together"
        return f"fell short for {band.seconds(band.short)} s: it gave {gave} on average {together}"
    if reached_s is None:
        most = max(given[band.window].max(), 0)
        return f"fell short: it gave at most {most:.0%} of the request, and {mean:.0%} on average"
    was_there = band.window & (band.times < band.first(band.short)) & (given >= np.minimum(asked, 1) - band.margin)
    left = band.times[np.flatnonzero(was_there)[-1] + 1] if was_there.any() else band.first(band.short)
    left_s = number(round(float(left) - band.service.opens, 3))
    if not inside[band.times > band.first(band.short)].any():
        return f"gave up after {left_s} s, and then gave {band.mean(given, band.short):.0%} of the request"
    seconds, lowest = band.seconds(outside), given[band.short].min()
    return f"did not hold it: after {left_s} s it left the tolerance for {seconds} s, down to {lowest:.0%} of it"


def _name_of_missed_event(band: ToleranceBand, outside: Flags) -> str:
    """If it was right until the service was changed, or until DERs went offline or came back."""
    row = int(outside.argmax())
    time, was_right = band.times[row], band.held[:row].any()
    gave = f"at {iso(time)} it gave {band.watts(band.given[row])} where {band.watts(band.asked[row])} was asked"
    if was_right and (band.recovering[row - 1] or band.recovering[row]):
        return f"did not recover after DERs went offline or came back: {gave}"
    changes = [since for _, since, _ in band.service.versions[1:] if since <= time]
    if changes and was_right and changes[-1] > band.service.opens:
        return f"did not follow the change of {iso(changes[-1])}: {gave}"
    return ""


def _why_nothing_came(band: ToleranceBand) -> str:
    """Did another group move in its place, or did it move too late?"""
    run, service = band.responses.run, band.service
    own = set(run.site.groups[service.group])
    if _moved(band, ALL_DERS) - _moved(band, service.group) > 0.5:
        asked_too = {
            other.group
            for other in run.services
            if other.begins < (service.ends or math.inf)
            and (other.ends or math.inf) > service.begins
            and not (other.asks_nothing or other.withdrawn)
        }
        others = [name for name, buses in run.site.groups.items() if own.isdisjoint(buses) and name not in asked_too]
        moved = {name: _moved(band, name) for name in others[:50]}
        mover = max(moved, key=moved.__getitem__, default=None)
        if mover and moved[mover] > 0.5:
            return f"used the wrong group: {mover} changed by {band.watts(moved[mover])}, and {service.group} did not"
        if asked_too == {service.group}:
            return f"used the wrong group: DERs outside {service.group} moved, and those in it did not"
    after = slice(int(np.searchsorted(band.response.times, band.ends)), None)
    given, most = band.given_and_most(after)
    if (late := ~band.around.serving_others(-1, 1)[after] & (given - np.maximum(most, 0) >= 1 - band.tolerance)).any():
        first = band.response.times[after][late.argmax()]
        return f"was late: it first gave the change after the window had closed, at {iso(first)}"
    changed, statuses = f"the group changed by {band.watts(band.mean(band.given, band.held))}", _statuses(band)
    if statuses == {"lost"} and "commands" in run.site.links:
        return f"gave nothing, since every command to the group was lost: {changed}"
    return f"ignored the request: {changed}" + ", and every command to it was refused" * (statuses == {"refused"})


def _statuses(band: ToleranceBand) -> set[str]:
    """Some of those of the group's commands: one only if all had it. Those that stood at the posting count too."""
    run, service = band.responses.run, band.service
    if "commands" not in run.tables:
        return set()
    buses, table = set(run.site.groups[service.group]), CommandTable(run)
    ders = [der for der, der_em in run.site.ders.items() if der_em.bus in buses]
    statuses = {each.status for each in table.latest(service.posted_at, ders) if each.controls}
    for block in table.blocks_from(service.posted_at):
        times = block["time"].to_numpy()
        own = block.filter((times >= service.posted_at) & (times < band.ends))
        own = own.filter(pc.and_(pc.is_in(own["der"], pa.array(ders, pa.string())), pc.is_valid(own["value"])))
        statuses.update(pc.unique(own["status"]).to_pylist())
        if len(statuses) > 1 or "applied" in statuses or (times >= band.ends).any():
            break
    return statuses


def _moved(band: ToleranceBand, group: str) -> float:
    """Its mean change within the window, as a share of the request. 0 if that is not known."""
    try:
        values = band.responses.change(group, band.service, band.limit_s).values[band.rows]
        return band.mean(values / band.power_w, band.window)
    except NoBaseline:
        return 0

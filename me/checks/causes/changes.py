"""The causes of a failed change of a group's power, and of a signal that was not followed."""

from collections.abc import Iterator

import numpy as np

from me.arrays import Flags
from me.checks.baselines import NoBaseline
from me.checks.causes.ders import DERsAt
from me.checks.causes.explanation import Explanation, shown
from me.checks.causes.knowledge import about_the_derms
from me.checks.causes.scene import Scene
from me.checks.lag import added_up, in_force, is_a_change
from me.checks.response import Responses
from me.checks.room import room_of
from me.phrases import count, some
from me.record.run import Verdict
from me.services.request import UNITS
from me.services.service import Service

_NOTHING = 1.0  # W or var
_WORTH_SAYING = 0.1  # of the request


def of_change(scene: Scene, verdict: Verdict, explanation: Explanation) -> None:
    if (service := scene.service(verdict)) is None:
        return
    time, say, unit = explanation.time, explanation.sentences, UNITS[service.request.quantity]
    try:
        asked, gave, asked_h = _asked_and_given(scene, service, verdict, time)
    except NoBaseline:
        return
    what = "a change of " * service.request.is_change
    say.append(f"{service.subject} was asked for {what}{shown(asked, unit)}, and gave {shown(gave, unit)}.")
    if service.ramp_w_per_s and abs(asked) < abs(service.power_w) and service.opens <= time < (service.ends or np.inf):
        say.append(f"The request was on its ramp of {shown(service.ramp_w_per_s)} a second.")
    beside = [
        each for each in added_up(scene.run, service) if each is not service and in_force(each, np.array([time]))[0]
    ]
    if beside and is_a_change(service):
        say.append(f"That is the sum of all that the group was asked, also by {some([each.tag for each in beside])}.")
    members = scene.in_group(service.group if service.request.about == "group" else "")
    ders, sign = scene.ders(time, service.request.quantity), float(np.sign(np.nan_to_num(asked - gave)))
    is_short = sign * asked > 0 or not service.request.is_change
    if is_short and sign:
        tolerance = verdict.figures.get("tolerance") or 0.0
        say += _reach(scene, service, ders, members, sign, gave, asked - sign * tolerance * abs(asked))
        say += _energy(scene, service, ders, members, asked_h) if "could not" in say[-1] else ()
        say += _caveats(ders, members, sign, abs(asked - gave), tolerance * abs(asked))
    slight = max(_WORTH_SAYING * max(abs(asked), abs(gave)), _NOTHING)
    if service.request.is_change and abs(gave - (moved := ders.moved[members].sum())) > slight:
        say.append(
            f"Commands held the DERs {shown(moved, unit)} from their own control, which is not what counts: the change "
            "is from the baseline. The two differ if DERs are offline, make up for an earlier command, or are also "
            "commanded in the baseline."
        )
    if is_short and abs((elsewhere := ders.moved * ~members).sum()) > slight:
        names = [ders.ids[row] for row in np.flatnonzero(np.abs(elsewhere) > _NOTHING).tolist()]
        outside = f"{count(len(names), 'DER')} outside the group by {shown(elsewhere.sum(), unit)}"
        say.append(f"Commands moved {outside}: {some(names)}.")
    say += about_the_derms(scene, service, time, members)
    explanation.listings += ders.listings(members, sign) if is_short else ders.listings(members & _is_held(ders))


def _is_held(ders: DERsAt) -> Flags:
    return np.asarray((np.abs(ders.moved) > _NOTHING) | ~ders.is_in_service)


def _asked_and_given(scene: Scene, service: Service, verdict: Verdict, time: float) -> tuple[float, float, float]:
    """At the time, and the energy that had been asked for since the window opened."""
    figures, responses = verdict.figures, scene.responses
    if figures.get("baseline_w") is not None:
        responses = Responses(scene.run, figures["baseline_w"])
    elif figures.get("baseline") == f"own_{service.request.quantity}":
        responses = responses.from_own_control()
    settling_s = figures.get("response_time_s", 0)
    subject = service.versions[-1].service if service.withdrawn else service
    measured = responses.measured(subject, settling_s)
    row = max(int(np.searchsorted(measured.times, time + 1e-6)) - 1, 0)
    gave = float(measured.values[row])
    if not is_a_change(service):
        low, high = service.bounds_at(measured.times[row : row + 1])[:, 0]
        return float(np.clip(gave, low, high)), gave, 0
    requested = responses.of(subject, settling_s).requested_w
    so_far = (measured.times >= service.opens) & (measured.times <= time)
    return float(requested[row]), gave, float(requested[so_far] @ measured.spans_s[so_far]) / 3600


def _reach(
    scene: Scene, service: Service, ders: DERsAt, members: Flags, sign: float, gave: float, needed: float
) -> list[str]:
    """Whether the group could have met the request in that step."""
    most, sparing = (gave + sign * ders.room(sign, for_owners)[members].sum() for for_owners in (False, True))
    lost = _lost_to_limits(scene, service, ders.time, sign)
    within_limits, unit = sparing if not lost else gave + sign * lost[0], ders.unit
    if sign * (within_limits - needed) >= -_NOTHING:
        return [f"The group could have met the request: its DERs could have given {shown(within_limits, unit)}."]
    if lost and sign * (sparing - needed) >= -_NOTHING:
        return [f"The limits in force left the group only {shown(within_limits, unit)}, and limits come first."]
    if sign * (most - needed) >= -_NOTHING:
        return [
            f"The group could have met the request only at its owners' cost: its DERs could have given "
            f"{shown(sparing, unit)}, or {shown(most, unit)} with the reserves and the heaters and cars in need."
        ]
    return [f"The group could not have met the request then: its DERs could have given {shown(most, unit)} at most."]


def _caveats(ders: DERsAt, members: Flags, sign: float, lacking: float, margin: float) -> Iterator[str]:
    """What the sum of the DERs' ranges does not show."""
    if ramping := int((members & ders.is_in_service & ders.standing["on_its_way"] & ders.standing["commanded"]).sum()):
        yield f"That leaves ramps aside, and {count(ramping, 'DER')} had not reached their set point yet."
    room, switches = ders.room(sign) * members, ders.nameplate.on_off
    steps = room[switches & (room > _NOTHING)]
    if len(steps) and room[~switches].sum() < lacking - margin and steps.min() > 2 * margin:
        yield f"But it takes DERs that only switch, by {shown(steps.min())} or more, which may be too coarse."


def _lost_to_limits(scene: Scene, service: Service, time: float, sign: float) -> list[float]:
    """The room that the limits in force leave, if they take any away."""
    run = scene.run
    if "room" not in run.tables:
        return []
    down, up, lost_down, lost_up = room_of(run, service, np.array([time]))[:, 0]
    return [float(up if sign > 0 else down)] * bool((lost_up if sign > 0 else lost_down) > _NOTHING)


def _energy(scene: Scene, service: Service, now: DERsAt, members: Flags, asked_wh: float) -> Iterator[str]:
    """A group may have had the room at first, and have used it up."""
    if now.unit != "W" or not asked_wh or now.time <= service.opens:
        return
    first, sign = scene.ders(service.opens), float(np.sign(asked_wh))
    most_w = first.moved[members].sum() + sign * first.room(sign)[members].sum()
    yield f"When the window opened, they could have given {shown(most_w)}."
    soc, nameplate = first.state.soc, first.nameplate
    usable = (1 - soc) / nameplate.efficiency if sign > 0 else soc * nameplate.efficiency
    if (stores := members & first.is_in_service & ~np.isnan(usable * nameplate.capacity_wh)).any():
        held_wh = float((usable * nameplate.capacity_wh)[stores].sum())
        had = f"had room for {shown(held_wh, 'Wh')}" if sign > 0 else f"held {shown(held_wh, 'Wh')} to give"
        enough = "which is more than that" if abs(asked_wh) > held_wh else "so they had the energy"
        yield f"Its batteries then {had}, and {shown(abs(asked_wh), 'Wh')} had been asked for since, {enough}."

"""Keeps each device's controls true to the posted services.

A device has one control at a time, with the modes of all the services that are then due. Clients differ in how they
combine overlapping controls, and this leaves them nothing to combine.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from me.derms.views import Observation, ServiceView
from me.phrases import iso
from me.protocols.clock import TimeMap
from me.protocols.ieee2030_5.modes import OF_MAX_VAR, FixedVar, Modes, described, share_of
from me.protocols.ieee2030_5.server.defaults import volt_var_curve
from me.protocols.ieee2030_5.server.directory import Directory, Premises
from me.protocols.ieee2030_5.server.members import Members
from me.protocols.ieee2030_5.server.set_points import Slice, slices
from me.protocols.ieee2030_5.server.submissions import Witness
from me.services.disconnect import Disconnect
from me.services.generation_limit import GenerationLimit
from me.services.meter_limit import ExportLimit, MeterLimit
from me.services.other import Other
from me.services.volt_var import VoltVar

_NOTICEABLE_LAG_S = 2
_LOWEST_HOLDS = ("opModExpLimW", "opModImpLimW", "opModMaxLimW")


class _Span(NamedTuple):
    start: int
    end: int
    modes: Modes


class Dispatcher:
    """It issues controls, and cancels those that no longer hold. The caller holds the directory's lock."""

    def __init__(self, directory: Directory, members: Members, witness: Witness, timestep_s: float) -> None:
        self._directory, self._members, self._witness, self._timestep_s = directory, members, witness, timestep_s
        self._services: list[tuple[ServiceView, Any]] = []
        self._slices: list[Slice] = []
        self._planned_at = -math.inf

    def show(self, posted: Sequence[ServiceView], state: Observation, times: TimeMap) -> None:
        """Times are whole seconds, so it plans at most once in each. For a drift it waits until clients have polled."""
        now, services = self._directory.now(), [(each, each.request) for each in posted]
        still_posted = [each for each in self._services if each[0].ends > state.time]
        if int(now) > self._planned_at and (
            services != still_posted or (now >= self._planned_at + self._directory.poll_s() and self._drifts(state))
        ):
            self._services, self._planned_at = services, int(now)
            for name, spans in zip(self._members.names, self._plan(posted, state, times, int(now)), strict=True):
                self._follow(self._directory.premises[name], list(_merged(spans, int(now))), int(now), times)
        if posted and now - times(state.time) > _NOTICEABLE_LAG_S:
            cause = "the run fell behind the wall clock, so controls began and ended too early for the feeder"
            self._witness.warn(f"{cause}, and a verdict on a service may be unfair. Lower the pace.")

    def _drifts(self, state: Observation) -> bool:
        present = next((each for each in self._slices if each.ends > state.time), None)
        return present is not None and present.has_drifted(self._members, state)

    def _plan(self, posted: Sequence[ServiceView], state: Observation, times: TimeMap, now: int) -> list[list[_Span]]:
        members = self._members
        spans: list[list[_Span]] = [[] for _ in members.names]
        changes, limits = [], []

        def second(moment: float) -> int:
            """Never early. What is due holds from the present second."""
            return math.ceil(round(times(moment), 6)) if moment > state.time else now

        for service in posted:
            if service.request.about == "group" and not isinstance(service.request, Other):
                changes.append(service)
                self._review(service, bool(members.of_group(service.group).any()), times)
                continue
            limits.append((service, by_device := dict(self._modes(service))))
            self._review(service, bool(by_device), times)
            for device, modes in by_device.items():
                spans[device].append(_Span(second(service.begins), second(service.ends), modes))
        defaults = [self._directory.premises[name].programs[0].default for name in members.names]
        self._slices = list(slices(changes, limits, defaults, members, state, max(times.pace, self._timestep_s)))
        for each in self._slices:
            if "p_w" in each.shares and np.isfinite([each.limits["opModExpLimW"], each.limits["opModImpLimW"]]).any():
                cause = "beside a limit at the meter, the server can only estimate each device's room for a change"
                self._witness.warn(f"{cause}. If that service fails, look at its set points in the events.")
            for quantity, shares in each.shares.items():
                for device in np.flatnonzero(~np.isnan(shares.set_points)).tolist():
                    modes = self._set_point(device, quantity, 0 - float(shares.set_points[device]))
                    spans[device].append(_Span(second(each.begins), second(each.ends), modes))
                for group in shares.missed if each.begins <= state.time else ():
                    cause = f"the server's devices in {group} had no room for just what was asked"
                    self._witness.warn(f"{cause}, so a client that follows its set points misses that too.")
        return spans

    def _modes(self, service: ServiceView) -> Iterator[tuple[int, Modes]]:
        """For each device that a service about meters, or about each DER by itself, asks something of."""
        request, members = service.request, self._members
        devices = np.flatnonzero(members.of_group(service.group)).tolist()
        if isinstance(request, MeterLimit) and self._directory.csip_aus:
            name = "opModExpLimW" if isinstance(request, ExportLimit) else "opModImpLimW"
            for device in devices:
                customer = members.customers[device]
                if customer or (members.is_group[device] and not request.limits_w):
                    limit_w = (request.limits_w or {}).get(customer or "", request.limit_w)
                    yield from [(device, {name: math.floor(limit_w)})] if limit_w is not None else ()
        elif isinstance(request, GenerationLimit):
            yield from ((device, {"opModMaxLimW": request.share}) for device in devices if members.out_w[device])
        elif isinstance(request, VoltVar):
            curve = volt_var_curve(request.curve)
            yield from ((device, {"opModVoltVar": curve}) for device in devices if members.smart[device])
        elif isinstance(request, Disconnect):
            yield from ((device, {"opModConnect": False, "opModEnergize": False}) for device in devices)

    def _set_point(self, device: int, quantity: str, fed: float) -> Modes:
        """One DER is given a share of its rating, and several together are given watts."""
        members = self._members
        if not members.is_one_der[device]:
            return {"opModTargetW" if quantity == "p_w" else "opModTargetVar": round(fed)}
        rating = float((members.va if quantity == "q_var" else members.out_w if fed > 0 else members.in_w)[device])
        share = share_of(fed, rating)
        return {"opModFixedW": share} if quantity == "p_w" else {"opModFixedVar": FixedVar(share, OF_MAX_VAR)}

    def _review(self, service: ServiceView, has_devices: bool, times: TimeMap) -> None:
        request = service.request
        if isinstance(request, MeterLimit) and not self._directory.csip_aus:
            cause = "a limit at the meter needs csip_aus: true"
        elif isinstance(request, Other) or request.about in ("flow", "feeder_head"):
            cause = f"the standard has none for the kind {request.kind}"
        elif not has_devices:
            cause = "none of the server's EndDevices can follow it"
        elif service.ends - service.begins < times.pace:
            cause = "it lasts less than a second of the clients' time. Lower the pace"
        else:
            return
        self._witness.warn(f"{service.name} may reach no client as a control, since {cause}.")

    def _follow(self, premises: Premises, wanted: list[_Span], now: int, times: TimeMap) -> None:
        program, name = premises.programs[0], str(premises.name)
        for control in [each for each in program.controls if each.is_live(now)]:
            if (span := _Span(max(control.start, now), control.end, control.modes)) in wanted:
                wanted.remove(span)
            else:
                self._directory.cancel(premises, control)
                self._witness.event("der_control", name, f"The control {control.mrid.hex().upper()} is cancelled.")
        for span in wanted:
            mrid = self._directory.issue(premises, program, span.modes, span.start, span.end).mrid.hex().upper()
            start, end = (iso(round(times.back(each))) for each in (span.start, span.end))
            said = f"The control {mrid} gives {name} {described(span.modes)} from {start} to {end}."
            self._witness.event("der_control", name, said)


def _merged(spans: Sequence[_Span], now: int) -> Iterator[_Span]:
    """From `now` on, one after the other."""
    corners = sorted({max(corner, now) for span in spans for corner in (span.start, span.end)})
    last = None
    for start, end in pairwise(corners):
        modes: Modes = {}
        for span in (span for span in spans if span.start <= start < span.end):
            lowest = {
                name: min(span.modes[name], modes[name]) for name in _LOWEST_HOLDS if name in span.modes.keys() & modes
            }
            modes |= span.modes | lowest
        if last and last.modes == modes:
            last = last._replace(end=end)
            continue
        yield from [last] if last and last.modes else ()
        last = _Span(start, end, modes)
    yield from [last] if last and last.modes else ()

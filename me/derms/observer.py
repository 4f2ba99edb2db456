"""Makes the site and the observations from snapshots, of a run that is going or is stored."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cached_property, partial
from itertools import repeat
from typing import Any, TypeVar

import numpy as np
import orjson
from numpy.typing import NDArray

from me.arrays import Complexes, Floats
from me.derms.column_json import ColumnJSON
from me.derms.element_observer import ElementObserver
from me.derms.records import Record
from me.derms.snapshot import Fields, Fleets, Snapshot
from me.derms.views import (
    Ages,
    CustomerView,
    Nameplate,
    Observation,
    Power,
    Prices,
    ServiceView,
    Site,
    SiteActions,
    State,
    seconds,
)
from me.devices.fields import NameplateFields, StateFields
from me.fields import Flag, fields_of
from me.grid_operator.board import PriceForecast
from me.record.site import SiteModel

R = TypeVar("R", bound=Record)

_LIMITS = ("min_p_w", "max_p_w", "own_p_w")
_NAMEPLATE, _STATE = fields_of(NameplateFields), fields_of(StateFields)
# What an array has for a DER that lacks the field, if not NaN. One that takes no commands has no range.
_LACKING = dict.fromkeys(_LIMITS, 0.0) | {name: False for name, field in _NAMEPLATE.items() if field.type is Flag}


class Observer:
    """The maker of what a DERMS sees."""

    def __init__(self, site: SiteModel, fleets: Fleets, elements: ElementObserver) -> None:
        self._site, self._fleets, self._elements = site, fleets, elements
        self._ids, self._controllable = list(site.ders), fleets.controllable
        self._customers = [each.name for each in site.feeder.customers]
        self._bus_rows = [
            (bus.name, bus.phases, site.feeder.node_rows[bus.name, bus.phases[0]]) for bus in site.feeder.buses.values()
        ]

    @cached_property
    def _column_json(self) -> ColumnJSON:
        return ColumnJSON(self._ids)

    @cached_property
    def _customer_json(self) -> ColumnJSON:
        return ColumnJSON(self._customers)

    @cached_property
    def _groups_at(self) -> dict[str, list[str]]:
        groups_at: dict[str, list[str]] = {}
        for group, members in self._site.groups.items():
            for bus in members:
                groups_at.setdefault(bus, []).append(group)
        return groups_at

    def site(self, actions: SiteActions) -> Site:
        site, clock = self._site, self._site.clock
        kinds, fields = self._fleets.kinds, self._fleets.nameplates
        buses = np.array([der_em.bus for der_em in site.ders.values()], dtype=str)

        def ders() -> dict[str, Nameplate]:
            shared = {
                "kind": kinds.tolist(),
                "bus": buses.tolist(),
                "phases": [list(der_em.phases) for der_em in site.ders.values()],
                "groups": [list(self._groups_at.get(bus, ())) for bus in buses.tolist()],
                "controllable": self._controllable.tolist(),
            }
            return self._records(
                Nameplate, shared | {limit: self._array(fields, limit).tolist() for limit in _LIMITS[:2]}, fields
            )

        arrays: dict[str, Any] = {name: partial(self._array, fields, name) for name in _NAMEPLATE}
        arrays |= {"kind": kinds.copy, "bus": buses.copy, "controllable": self._controllable.copy}
        makers = {
            "timestep_s": lambda: seconds(clock.timestep_s),
            "start_time": lambda: seconds(clock.start_time),
            "end_time": lambda: seconds(clock.end_time),
            "timezone": lambda: clock.timezone or "UTC",
            "ders": ders,
            "groups": lambda: {group: list(members) for group, members in site.groups.items()},
            "buses": lambda: {bus.name: list(bus.phases) for bus in site.feeder.buses.values()},
            "customers": self._customer_views,
            "elements": actions.elements,
            "max_loading": lambda: site.max_loading,
        }
        return Site(makers, arrays, actions)

    def _customer_views(self) -> dict[str, CustomerView]:
        views = {
            name: CustomerView(bus=bus, phases=list(phases), groups=list(self._groups_at.get(bus, ())), ders=[])
            for name, bus, phases, _ in self._site.feeder.customers
        }
        for der, customer in self._site.der_customers.items():
            views[customer].ders.append(der)
        return views

    def observation(self, time: float, snapshot: Snapshot, done: bool) -> Observation:
        (fields, drawn, online, reported), readings, feeder = snapshot.telemetry, snapshot.readings, self._site.feeder

        def state(name: str) -> Floats:
            values = self._array(fields, name)
            return values * online + 0 if name in _LIMITS and not online.all() else values

        shared = {"p_w": drawn.real, "q_var": drawn.imag, "online": online}

        def own() -> Fields:
            if online.all():
                return fields
            return [(span, {name: state(name)[span] for name in each}) for span, each in fields]

        def ders_json(_: object) -> bytes:
            blocks = [
                (span, {name: values[span] for name, values in shared.items()} | dict(each)) for span, each in own()
            ]
            return self._column_json.of(blocks)

        def voltage_pu() -> Floats:
            return readings.voltage_pu() if readings else np.full(len(feeder.nodes), np.nan)

        def voltage_age_s() -> Floats:
            if readings is None:
                return voltage_pu()
            times = readings.time if readings.times is None else readings.times[: len(feeder.nodes)]
            return np.where(np.isnan(voltage_pu()), np.nan, np.round(time - times, 6))

        def feeder_head() -> dict[str, Power]:
            return _known_powers(feeder.head_phases, readings.feeder_head) if readings else {}

        def customer_age_s() -> Floats:
            sent = time if snapshot.customers.times is None else snapshot.customers.times
            return np.where(np.isnan(snapshot.customers.powers()), np.nan, np.round(time - sent, 6))

        def customers_json(_: object) -> bytes:
            net = snapshot.customers.powers()
            if np.isnan(net).any():
                return orjson.dumps(_known_powers(self._customers, net))
            return self._customer_json.of([(slice(None), {"p_w": net.real, "q_var": net.imag})])

        arrays: dict[str, Any] = {name: partial(state, name) for name in _STATE}
        arrays |= {"p_w": drawn.real.copy, "q_var": drawn.imag.copy, "online": online.copy, "voltage_pu": voltage_pu}
        arrays["age_s"] = lambda: np.zeros(len(drawn)) if reported is None else np.round(time - reported, 6)
        arrays["voltage_age_s"] = voltage_age_s
        arrays["customer_p_w"] = lambda: snapshot.customers.powers().real.copy()
        arrays["customer_q_var"] = lambda: snapshot.customers.powers().imag.copy()
        arrays["customer_age_s"] = customer_age_s
        arrays |= self._elements.arrays(time, snapshot.elements)
        makers = {
            "time": lambda: seconds(time),
            "done": lambda: done,
            "measured_at": lambda: seconds(readings.time) if readings else None,
            "services": lambda: [ServiceView.of(service, self._site.clock.end_time) for service in snapshot.services],
            "ders": lambda: self._records(State, {name: values.tolist() for name, values in shared.items()}, own()),
            "voltages": lambda: self._by_bus(voltage_pu()) if readings else {},
            "feeder_head": feeder_head,
            "customers": lambda: _known_powers(self._customers, snapshot.customers.powers()),
            "elements": lambda: self._elements.records(snapshot.elements),
            "prices": lambda: self._prices(snapshot.prices) if snapshot.prices else None,
            "ages_s": lambda: self._ages_s(time, snapshot, fields_of(Ages)),
        }
        as_json: dict[str, Callable[[Collection[str]], bytes]] = {
            "ders": ders_json,
            "customers": customers_json,
            "elements": lambda _: self._elements.json(snapshot.elements),
            "ages_s": lambda keys: orjson.dumps(self._ages_s(time, snapshot, keys)),
        }
        return Observation(makers, arrays, as_json)

    def _ages_s(self, time: float, snapshot: Snapshot, keys: Collection[str]) -> Ages:
        """Only of these keys, of the paths that have a link, and of the channels that have been heard."""

        def heard(names: Iterable[str], times: Any) -> dict[str, float]:
            ages_s = zip(names, np.round(time - np.asarray(times), 6).tolist(), strict=True)
            return {name: age_s for name, age_s in ages_s if not math.isnan(age_s)}

        ages, feeder = Ages(), self._site.feeder
        if "services" in keys and snapshot.service_times is not None:
            ages["services"] = heard(snapshot.service_times, list(snapshot.service_times.values()))
        if "ders" in keys and snapshot.telemetry.times is not None:
            ages["ders"] = heard(self._ids, snapshot.telemetry.times)
        if "customers" in keys and snapshot.customers.times is not None:
            ages["customers"] = heard(self._customers, snapshot.customers.times)
        if "elements" in keys and snapshot.elements and snapshot.elements.times is not None:
            ages["elements"] = heard(feeder.elements, snapshot.elements.times)
        if snapshot.readings and snapshot.readings.times is not None:
            nodes, head = np.split(snapshot.readings.times, [len(feeder.nodes)])
            if "voltages" in keys:
                ages["voltages"] = self._by_bus(np.round(time - nodes, 6))
            if "feeder_head" in keys:
                ages["feeder_head"] = heard(feeder.head_phases, head)
        return ages

    def _prices(self, forecast: PriceForecast) -> Prices:
        return Prices(
            begins=seconds(forecast.begins),
            interval_s=seconds(forecast.interval_s),
            price_per_mwh=forecast.price_per_mwh.tolist(),
            load_w=None if forecast.load_w is None else forecast.load_w.tolist(),
        )

    def _array(self, fields: Fields, name: str) -> NDArray[Any]:
        lacking = _LACKING.get(name, np.nan)
        values = np.empty(len(self._ids), type(lacking))
        for span, own in fields:
            values[span] = own.get(name, lacking)
        return values

    def _records(self, form: type[R], shared: Mapping[str, list[Any]], fields: Fields) -> dict[str, R]:
        records: list[R] = []
        for span, own in fields:
            columns = {name: values[span] for name, values in shared.items()}
            columns |= {name: _listed(values) for name, values in own.items()}
            records += map(form, map(zip, repeat(tuple(columns)), zip(*columns.values(), strict=True)))
        return dict(zip(self._ids, records, strict=True))

    def _by_bus(self, by_node: Floats) -> dict[str, dict[str, float]]:
        values = by_node.tolist()
        voltages = {bus: dict(zip(phases, values[row : row + 3], strict=False)) for bus, phases, row in self._bus_rows}
        for row in np.flatnonzero(np.isnan(by_node)).tolist():  # not measured, or not yet heard
            bus, phase = self._site.feeder.nodes[row]
            del voltages[bus][phase]
            if not voltages[bus]:
                del voltages[bus]
        return voltages


def _known_powers(names: Iterable[str], powers: Complexes) -> dict[str, Power]:
    named = zip(names, powers.tolist(), strict=True)
    return {name: Power(p_w=power.real, q_var=power.imag) for name, power in named if not math.isnan(power.real)}


def _listed(values: NDArray[Any]) -> list[Any]:
    """With None for NaN, which JSON does not have."""
    empty = np.isnan(values)
    return list((np.where(empty, None, values) if empty.any() else values).tolist())  # type: ignore[call-overload]

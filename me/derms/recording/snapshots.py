"""A snapshot as named arrays and texts, and back again to the last bit."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import orjson

from me.arrays import Complexes, Floats
from me.derms.snapshot import CustomerReadings, ElementReadings, Readings, Snapshot, Telemetry
from me.grid_operator.board import PriceForecast
from me.record.steps import Value
from me.services.power_change import Signal
from me.services.service import Service

TRUE = "true."  # begins the names of the DERs' real state, where a link has changed what was told of it

Lookup = Callable[[str], Any]  # one step's value of a name, or None


class SnapshotEncoder:
    """It is shown one step after another, and works out only what has changed."""

    def __init__(self) -> None:
        self._services: dict[str, tuple[Service, bytes]] = {}
        self._prices: tuple[PriceForecast | None, bytes] = None, b""
        self._voltages: tuple[Readings, Floats] | None = None

    def encode(self, told: Snapshot, true: Telemetry) -> dict[str, Value]:
        """The elements' flows are left out, since they are worked out only if the DERMS looks."""
        values: dict[str, Any] = _of_telemetry(told.telemetry, "")
        if true is not told.telemetry:
            values |= _of_telemetry(true, TRUE)
        values |= _of_powers(told.customers.powers(), "customers") | {"customers.times": told.customers.times}
        if readings := told.readings:
            values |= {"voltage_pu": self._voltage_pu(readings), "readings.times": readings.times}
            values |= _of_powers(readings.feeder_head, "head") | {"readings.time": np.array([readings.time], float)}
        if told.elements:
            values |= {"elements.time": np.array([told.elements.time], float), "elements.times": told.elements.times}
        if told.service_times is not None:
            values["services.groups"] = orjson.dumps(list(told.service_times))
            values["services.times"] = np.array(list(told.service_times.values()), float)
        if told.prices:
            values["prices"] = self._of_prices(told.prices)
        values |= self._of_services(told.services)
        return {name: value for name, value in values.items() if value is not None}

    def _voltage_pu(self, readings: Readings) -> Floats:
        known = self._voltages
        if known is None or known[0].time != readings.time or known[0].times is not readings.times:
            self._voltages = known = readings, readings.voltage_pu()
        return known[1]

    def _of_prices(self, prices: PriceForecast) -> bytes:
        if prices is not self._prices[0]:
            self._prices = prices, orjson.dumps(list(prices), default=_plain)
        return self._prices[1]

    def _of_services(self, services: Sequence[Service]) -> dict[str, bytes]:
        before, self._services = self._services, {}
        for service in services:
            known = before.get(name := f"service.{service.tag}")
            self._services[name] = known if known and known[0] is service else (service, _of_service(service))
        return {"services": orjson.dumps(list(self._services))} | {k: text for k, (_, text) in self._services.items()}


def _plain(value: Any) -> Any:
    return value.tolist()


def _of_powers(powers: Complexes, name: str) -> dict[str, Floats]:
    return {f"{name}.p_w": powers.real, f"{name}.q_var": powers.imag}


def _of_telemetry(telemetry: Telemetry, prefix: str) -> dict[str, Any]:
    values: dict[str, Any] = _of_powers(telemetry.drawn, f"{prefix}ders")
    values |= {f"{prefix}ders.online": telemetry.online, f"{prefix}ders.times": telemetry.times}
    values[f"{prefix}fields"] = orjson.dumps([list(own) for _, own in telemetry.fields])
    for source, (_, own) in enumerate(telemetry.fields):
        for name, array in own.items():
            values[f"{prefix}{source}.{name}"] = array
    return values


def _of_service(service: Service) -> bytes:
    """Only a change of power shows a DERMS its earlier forms, and a limit that moves may have thousands."""
    form = service if service.request.is_change else replace(service, history=())
    record = {"form": form.to_json(), "power_w": service.power_w, "ends": service.ends}
    return orjson.dumps(record, default=_plain)


def service_of(text: bytes) -> Service:
    record = orjson.loads(text)
    service = Service.from_json(record["form"])
    if service.is_signal:
        service = replace(service, request=Signal(record["power_w"]))
    vars(service)["ends"] = record["ends"]  # in place of working it out from forms that were not kept
    return service


def telemetry_of(value: Lookup, spans: Sequence[slice], prefix: str = "") -> Telemetry:
    names = orjson.loads(value(f"{prefix}fields"))
    fields = [
        (span, {name: value(f"{prefix}{source}.{name}") for name in own})
        for source, (span, own) in enumerate(zip(spans, names, strict=True))
    ]
    return Telemetry(
        fields, _powers(value, f"{prefix}ders"), value(f"{prefix}ders.online"), value(f"{prefix}ders.times")
    )


def snapshot_of(
    value: Lookup, spans: Sequence[slice], flows: Callable[[], Floats], service: Callable[[bytes], Service]
) -> Snapshot:
    readings = elements = service_times = prices = None
    if (time := value("readings.time")) is not None:
        readings = Readings(time.item(), lambda: value("voltage_pu"), _powers(value, "head"), value("readings.times"))
    if (time := value("elements.time")) is not None:
        elements = ElementReadings(time.item(), cache(flows), value("elements.times"))
    if (groups := value("services.groups")) is not None:
        service_times = dict(zip(orjson.loads(groups), value("services.times").tolist(), strict=True))
    if (text := value("prices")) is not None:
        begins, interval_s, price_per_mwh, load_w = orjson.loads(text)
        load_w = None if load_w is None else np.array(load_w, float)
        prices = PriceForecast(begins, interval_s, np.array(price_per_mwh, float), load_w)
    services = [service(value(name)) for name in orjson.loads(value("services"))]
    customers = CustomerReadings(cache(lambda: _powers(value, "customers")), value("customers.times"))
    return Snapshot(services, telemetry_of(value, spans), readings, customers, service_times, prices, elements)


def _powers(value: Lookup, name: str) -> Complexes:
    return np.column_stack([value(f"{name}.p_w"), value(f"{name}.q_var")]).view(complex)[:, 0]

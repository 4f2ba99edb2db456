"""The services that DERs can keep by themselves: limits at the meter and on generation, a curve, and a disconnect."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from me import Observation, Site
from me.arrays import Flags, Floats
from me.controllers.abilities import must_run, stores, switches

KINDS = ("export_limit", "import_limit", "generation_limit", "volt_var", "disconnect")


class PassedOn:
    """The maker of those services' keys of `Setpoints`."""

    def __init__(self, site: Site, groups: Mapping[str, Flags]) -> None:
        self._site, self._nameplate, self._groups = site, site.arrays, groups
        self._names, self._switched = list(site.customers), switches(site.arrays)
        rows = {der: row for row, customer in enumerate(site.customers.values()) for der in customer.ders}
        self._customers = np.array([rows.get(der, -1) for der in site.ders], dtype=np.intp)
        self._services: Sequence[Any] = ()
        self._keys: dict[str, Any] = {}
        self._told = np.zeros(len(self._customers), dtype=bool)

    def keys(self, services: Sequence[Any], observation: Observation) -> tuple[dict[str, Any], Flags]:
        """With the DERs that they are for. Warm water and a charged car come before an import limit."""
        if [id(each.request) for each in services] != [id(each.request) for each in self._services]:
            self._services, self._keys, self._told = services, {}, np.zeros_like(self._told)
            for service in services:
                self._told |= self._add(service, self._groups.get(service.group, np.zeros_like(self._told)))
        if "import_limit_w" not in self._keys:
            return self._keys, self._told
        limits_w = np.where(must_run(self._site, observation), np.nan, self._keys["import_limit_w"])
        return self._keys | {"import_limit_w": limits_w}, self._told

    def expected_w(self, keys: Mapping[str, Any], observation: Observation) -> tuple[Floats, Floats, Floats]:
        """What each DER draws under those keys alone, and the least and the most that they leave it."""
        now, nameplate, connected = observation.arrays, self._nameplate, keys.get("connected", True)
        ends_w = {-1: np.fmax(now.min_p_w, keys.get("min_p_w", np.nan)) * connected, 1: now.max_p_w * connected}
        p_w = np.clip(now.own_p_w, ends_w[-1], ends_w[1])
        for key, way, last in (("export_limit_w", 1, nameplate.curtailable), ("import_limit_w", -1, self._switched)):
            if key not in keys:
                continue
            holds = ~np.isnan(keys[key] + now.customer_p_w[self._customers])
            spare_w = keys[key] + way * (now.customer_p_w[self._customers] + self.by_meter((p_w - now.p_w) * holds))
            for free in (stores(nameplate), last):
                moves_w = self._shares(-spare_w, way * (ends_w[way] - p_w) * (free & holds))
                p_w, spare_w = p_w + way * moves_w, spare_w + self.by_meter(moves_w)
            room_w = way * (p_w - ends_w[-way]) * holds
            room_w *= ~self._switched | (self.by_meter(room_w) <= spare_w)
            ends_w[-way] = np.where(holds, p_w - way * self._shares(spare_w, room_w), ends_w[-way])
        return p_w, ends_w[-1], ends_w[1]

    def by_meter(self, values: Floats | Flags) -> Floats:
        """For each DER, the sum over all that are behind its meter."""
        return np.asarray(np.bincount(self._customers + 1, np.nan_to_num(values))[self._customers + 1], dtype=float)

    def _shares(self, of_meter_w: Floats, room_w: Floats) -> Floats:
        return np.asarray(room_w * np.minimum(np.fmax(of_meter_w, 0) / np.maximum(self.by_meter(room_w), 1e-9), 1))

    def _add(self, service: Any, ders: Flags) -> Flags:
        """Returns those of `ders` that it concerns. Of two limits, the tighter holds."""
        keys, nameplate = self._keys, self._nameplate
        if service.kind == "disconnect":
            keys["connected"] = keys.get("connected", True) & ~ders
        elif service.kind == "volt_var":
            ders, before = ders & nameplate.smart_inverter, keys.get("volt_var", [None] * len(ders))
            keys["volt_var"] = [service.curve if told else curve for told, curve in zip(ders, before, strict=True)]
        elif service.kind == "generation_limit":
            ders = ders & (nameplate.min_p_w < 0)
            least_w = np.where(ders, service.share * nameplate.min_p_w, np.nan)
            keys["min_p_w"] = np.fmax(keys.get("min_p_w", np.nan), least_w)
        else:
            key, limits_w = f"{service.kind}_w", np.append(service.request.limits_of(self._names), np.inf)
            ders = ders & np.isfinite(limits_w[self._customers])
            keys[key] = np.fmin(keys.get(key, np.nan), np.where(ders, limits_w[self._customers], np.nan))
        return ders

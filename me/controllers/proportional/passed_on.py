"""The services that DERs can keep by themselves: limits at the meter and on generation, a curve, and a disconnect."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from me import Observation, Site
from me.arrays import Flags, Floats
from me.controllers.abilities import must_run

KINDS = ("export_limit", "import_limit", "generation_limit", "volt_var", "disconnect")


class PassedOn:
    """The maker of those services' keys of `Setpoints`."""

    def __init__(self, site: Site, groups: Mapping[str, Flags]) -> None:
        self._site, self._nameplate, self._groups = site, site.arrays, groups
        self._names = list(site.customers)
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

    def range_w(self, keys: Mapping[str, Any], observation: Observation) -> tuple[Floats, Floats]:
        """What those keys leave each DER. The DERs that hold one meter's limit share its headroom equally."""
        now = observation.arrays
        least_w, most_w = np.fmax(now.min_p_w, keys.get("min_p_w", np.nan)), now.max_p_w
        if "export_limit_w" in keys:
            least_w = np.minimum(np.fmax(least_w, self._at_limit_w(-keys["export_limit_w"], observation)), most_w)
        if "import_limit_w" in keys:
            most_w = np.maximum(np.fmin(most_w, self._at_limit_w(keys["import_limit_w"], observation)), least_w)
        connected = keys.get("connected", True)
        return least_w * connected, most_w * connected

    def _at_limit_w(self, meter_w: Floats, observation: Observation) -> Floats:
        now, customers = observation.arrays, self._customers
        holders = np.bincount(customers + 1, ~np.isnan(meter_w))[customers + 1]
        return np.asarray(now.p_w + (meter_w - now.customer_p_w[customers]) / np.maximum(holders, 1))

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
            can_help = nameplate.min_p_w < 0 if service.kind == "export_limit" else ~nameplate.curtailable
            ders = ders & can_help & np.isfinite(limits_w[self._customers])
            keys[key] = np.fmin(keys.get(key, np.nan), np.where(ders, limits_w[self._customers], np.nan))
        return ders

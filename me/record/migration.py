"""The keys that the first release did not write, worked out from those that it did."""

from typing import Any

from me.record.tables import AREAS, RESOURCES
from me.services.band import Band

# Of each kind of fleet, the fields that a check or the report asks about.
_DER_FIELDS = {"battery": ["reserve"], "water_heater": ["cold_c"], "ev_charger": ["departs"]}


def site(data: dict[str, Any]) -> dict[str, Any]:
    """site.json."""
    rows = {
        "frequency": [[area] for area in AREAS],
        "regulation": [[resource] for resource in RESOURCES],
        "market": [[data["feeder"]["head_bus"]]],
        "costs": [[fleet] for fleet in data["fleets"]],
    }
    fields = {fleet: _DER_FIELDS.get(kind, []) for fleet, kind in data["fleets"].items()}
    none: dict[str, Any] = {"own_tables": {}, "live_buses": [], "customers": [], "der_customers": {}}
    return none | {"max_loading": None, "rows": rows, "der_fields": fields} | data


def service(data: dict[str, Any]) -> dict[str, Any]:
    """An entry of services.json."""
    if data.get("band"):
        typed = {"kind": "band", "type": Band.service_type, "request": data["band"]}
    else:
        request = {"power_w": data["power_w"] or 0, "ramp_w_per_s": data["ramp_w_per_s"]}
        typed = {"kind": "signal" if data["power_w"] is None else "power_change", "type": "", "request": request}
    return typed | {"price": 0} | data

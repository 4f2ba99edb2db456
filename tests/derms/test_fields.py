"""What a DERMS sees is what is declared, and what the manual lists."""

import json

import pytest

from me.derms import views
from me.derms.http import schemas
from me.devices.fields import ControlFields
from me.fields import fields_of
from tests.scenarios import ROOT, scripted, two_buses

FLEETS = ["batteries", "water_heaters", "pv", "ev_chargers", "generators"]


def test_the_records_the_arrays_and_the_http_schema_have_the_declared_fields(study):
    keep = """open('seen.json', 'w').write(__import__('json').dumps(
        [dict(site), dict(o), list(site.arrays), list(o.arrays)])) and None"""
    services = [{"type": "band", "max_p_w": 1}, {"type": "power_change", "group": 1, "power_w": 1}]
    sources = [{"type": fleet, "at": "end"} for fleet in FLEETS]
    keys = {"grid_operator": {"services": services}, "links": [{"path": "telemetry"}]}
    study.run(**two_buses(study, 2, der_sources=sources, derms=scripted(study, keep), **keys))
    site, observation, nameplates, states = json.loads((study.folder / "seen.json").read_text())
    assert (set(nameplates), set(states)) == (set(fields_of(views.NameplateArrays)), set(fields_of(views.StateArrays)))
    for model, seen in ((schemas.Site, site), (schemas.Observation, observation)):
        assert model.model_validate(seen, strict=True).model_dump(exclude_unset=True) == seen


@pytest.mark.parametrize(
    "declared", [views.Site, views.Nameplate, views.Observation, views.State, views.ServiceView, ControlFields]
)
def test_the_manual_names_every_field(declared):
    manual = (ROOT / "docs" / ("commands.md" if declared is ControlFields else "derms.md")).read_text()
    assert [name for name in fields_of(declared) if f"`{name}`" not in manual] == []

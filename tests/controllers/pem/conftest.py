import pytest

from tests.scenarios import IEEE13, START, services_xml


@pytest.fixture
def small(study):
    """The keys of a fleet of 400 that is asked, from second 60 on, for 60 kW more than its baseline."""

    def keys(derms=(), **more):
        return {
            "model__topology": IEEE13 / "topology.xml",
            "simulation": {"start_time": START, "duration": 240, "timestep": 2},
            "der_sources": [
                {"type": "water_heaters", "count": 300, "at": "group-1"},
                {"type": "batteries", "count": 100, "at": "group-1", "soc": [0.65, 0.85]},
            ],
            "grid_operator": {"schedule": study.write("schedule.xml", services_xml((1, 60, 0, 60_000)))},
            "derms": {"type": "pem", "baseline_w": 230_000, **dict(derms)},
            "log": {"tables": []},
        } | more

    return keys

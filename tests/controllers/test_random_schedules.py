"""Over random fleets, groups and schedules that can be met, the reference DERMS passes and an idle one fails."""

import random

import pytest

from tests.scenarios import START, scripted

BUSES = ["632", "633", "634", "645", "646", "652", "670", "671", "675", "680", "684", "692", "611"]


def random_scenario(study, seed):
    """Each group has a bus of its own, whose batteries could give all that is asked. Others are shared at random."""
    rng = random.Random(seed)
    buses, step_s = rng.sample(BUSES, len(BUSES)), rng.choice([2, 5, 10])
    own, shared = buses[: rng.randint(1, 4)], buses[4:]
    groups = {f"g{n}": [bus, *rng.sample(shared, rng.randint(0, 5))] for n, bus in enumerate(own)}
    xml = "".join(f'<group name="{name}">{" ".join(members)}</group>' for name, members in groups.items())
    sources = [
        {"type": "batteries", "name": f"own{n}", "count": rng.randint(12, 20), "at": bus, "rated_w": [5000, 9000]}
        for n, bus in enumerate(own)
    ]
    others = [
        {"type": "batteries", "soc": [0.1, 1]},
        {"type": "water_heaters"},
        {"type": "pv", "longitude_deg": -90, "clouds": 0.5, "volt_var": rng.random() < 0.5},
        {"type": "ev_chargers", "arrival": ["17:30", "18:10"]},
    ]
    sources += [each | {"count": rng.randint(1, 15), "at": shared} for each in rng.sample(others, rng.randint(0, 4))]
    services = []
    for _ in range(rng.randint(1, 4)):
        begins, duration = rng.randint(0, 400), rng.randint(80, 300)
        service = {"type": "power_change", "group": rng.choice(list(groups)), "begins": begins, "duration": duration}
        service |= {"power_w": rng.choice([-1, 1]) * rng.randint(1000, 7000), "notice": rng.choice([0, 20, 100])}
        match rng.randint(0, 4):
            case 0:
                service["ramp_w_per_s"] = rng.randint(100, 500)
            case 1:
                service["changes"] = [{"time": begins + rng.randint(40, 70), "power_w": rng.randint(-7000, 7000)}]
            case 2:
                service["cancelled"] = begins + rng.randint(50, 70)
        services.append(service)
    return {
        "model__topology": study.write("groups.xml", f"<groups>{xml}</groups>"),
        "simulation": {"start_time": START, "duration": 800, "timestep": step_s, "seed": seed},
        "der_sources": sources,
        "grid_operator": {"services": services},
        "baseline": rng.choice(["no_derms", "no_services"]),
        "checks": [{"type": "service"}, {"type": "side_effects", "max_refused": 0}, {"type": "comfort"}],
        "log": {"tables": ["feeder_head"]},
    }


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 40))])
def test_the_reference_passes_and_an_idle_derms_fails(study, seed):
    keys = random_scenario(study, seed)
    run = study.run(derms={"type": "proportional"}, **keys)
    assert run.passed and not run.summary["unjudged"], [check.reason for check in run.checks if not check.passed]
    idle = study.run(derms=scripted(study, "None"), **keys)
    assert {check.figures["type"] for check in idle.checks if not check.passed} == {"service"}

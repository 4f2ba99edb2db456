"""Over random streets, fleets and mixes of limits, curves and disconnects, no verdict blames the reference DERMS."""

import random

import pytest

from tests.scenarios import START

HOMES = 6  # on each of two transformers


def feeder(rng):
    lines = ["Clear", "New Circuit.streets bus1=head basekv=11 pu=1.03"]
    lines += ["New Line.trunk bus1=head bus2=pole r1=0.5 x1=0.5 r0=0.5 x0=0.5 c1=0 c0=0 length=1"]
    for street in ("east", "west"):
        lines += [f"New Transformer.{street} buses=[pole {street}0] kvs=[11 0.4] kvas=[50 50] xhl=3 %loadloss=1"]
        for n in range(1, HOMES + 1):
            bus, use = f"{street}{n}", " ".join(f"{rng.uniform(0.2, 2):.2f}" for _ in range(12))
            lines += [
                f"New Line.{bus} bus1={street}{n - 1} bus2={bus} r1=0.02 x1=0.01 r0=0.02 x0=0.01 c1=0 c0=0 length=1",
                f"New Loadshape.{bus} npts=12 sinterval={rng.choice([60, 90, 300])} mult=[{use}]",
                f"New Load.{bus} bus1={bus}.{n % 3 + 1} phases=1 kv=0.231 kw=1 pf=0.95 daily={bus} yearly={bus}",
            ]
    return "\n".join([*lines, "Set VoltageBases=[11, 0.4]", "CalcVoltageBases"])


def random_service(rng):
    group = rng.choice(["east", "west", "all"])
    keys = rng.choice(
        [
            {"type": "export_limit", "limit_w": rng.choice([0, 500, 1500])},
            {"type": "import_limit", "limit_w": rng.choice([0, 500, 3000])},
            {"type": "generation_limit", "share": rng.choice([0, 0.1, 0.3])},
            {
                "type": "flow_limit",
                "element": rng.choice([None, "transformer.east"]),
                "min_p_w": -2000,
                "max_p_w": 3000,
            },
            {"type": "volt_var", "curve": [[0.95, -0.44], [1.0, 0], [1.05, 0.44]]},
            {"type": "disconnect"},
            {"type": "reactive_change", "q_var": rng.choice([-5000, 3000])},
            {"type": "power_change", "power_w": rng.choice([-4000, 4000])},
        ]
    )
    keys["group"] = "all" if keys["type"] == "flow_limit" else group
    return keys | {"begins": rng.randint(0, 400), "duration": rng.randint(120, 300), "notice": rng.choice([0, 60])}


def random_scenario(study, seed):
    rng = random.Random(seed)
    sources = [{"type": "pv", "name": "roof", "customers": 1, "longitude_deg": -90, "clouds": rng.choice([0, 0.4])}]
    others = [{"type": "water_heaters", "customers": 0.6}, {"type": "ev_chargers", "customers": 0.4}]
    others[1] |= {"arrival": ["17:30", "18:10"]}
    sources += [{"type": "batteries", "customers": 1, "soc": [0.3, 0.9]}, *rng.sample(others, rng.randint(0, 2))]
    groups = {"all": {"below": "line.trunk"}} | {name: {"below": f"transformer.{name}"} for name in ("east", "west")}
    return {
        "model": {"feeder": study.write("streets.dss", feeder(rng)), "groups": groups},
        "simulation": {"start_time": START, "duration": 800, "timestep": rng.choice([2, 5, 10]), "seed": seed},
        "der_sources": sources,
        "grid_operator": {"services": [random_service(rng) for _ in range(rng.randint(1, 3))]},
        "checks": [{"type": "service"}, {"type": "side_effects", "max_refused": 0}, {"type": "comfort"}],
        "log": {"tables": ["feeder_head"]},
    }


# Beside the first ten, those in which one service ends or binds while another holds the same DERs.
SEEDS = [*range(10), 46, 61, 65, 68, 89, 108, 151, 214, 215, 221, 248]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.long
def test_the_reference_passes_and_an_idle_derms_fails_each_limit_that_binds(study, seed):
    keys = random_scenario(study, seed)
    run = study.run(derms={"type": "proportional"}, **keys)
    assert run.passed, [check.reason for check in run.checks if not check.passed]
    idle = study.run(**keys)
    assert not [check.reason for check in idle.checks if check.passed and check.figures.get("tested_s")]

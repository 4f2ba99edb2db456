"""python -m benchmarks.export_limits [CASE ...]

A sunny day on the IEEE European low-voltage feeder with PV on every home: with no DERMS, under the highest fixed export
limit that holds the voltage, and under the grid operator's rule. docs/export-limits.md has the results.
"""

import argparse
import sys
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import me
from benchmarks.studies import REFERENCE, write_scenario

FEEDER = REFERENCE / "feeders" / "european-lv" / "Master.dss"
MAX_PU = 1.1
CASES: dict[str, dict[str, Any]] = {
    "usual": {},
    "steady-loads": {"model.loads.shapes": None},
    "long-steps": {"simulation.timestep": 300, "simulation.measurement_interval": 300},
    "large-pv": {"der_sources.0.rated_w": 10_000},
    "clouds": {"der_sources.0.clouds": 0.6},
    "batteries": {"der_sources.1": {"type": "batteries", "with": "roof", "customers": 0.5}},
}


class Day(NamedTuple):
    """What one run gave."""

    holds: bool  # every check passed
    highest_pu: float
    exported_kwh: float

    def __str__(self) -> str:
        return f"{self.highest_pu:.4f} pu, {self.exported_kwh:,.0f} kWh"


class Comparison(NamedTuple):
    """One case, run in three ways."""

    no_derms: Day
    limit_w: float
    fixed: Day
    rule: Day


def compare(folder: Path, changes: Mapping[str, Any], precision_w: float = 20) -> Comparison:
    """The fixed limit is found by halving, between 0 W and the usual PV's rating."""
    simulation = {"start_time": "2019-06-21T00:00Z", "duration": "24h", "timestep": 60, "measurement_interval": 60}
    checks = [{"type": "voltage", "min_pu": 0.9, "max_pu": MAX_PU}, {"type": "loading"}]
    scenario = write_scenario(
        folder,
        FEEDER,
        model={"loads": {"shapes": "yearly"}},
        simulation=simulation | {"latitude_deg": 50, "longitude_deg": 0},
        der_sources=[{"type": "pv", "name": "roof", "customers": 1.0, "rated_w": 5000}],
        derms={"type": "proportional"},
        baseline="before",
        log={"tables": ["customers", "voltages", "branches"], "intervals": {"voltages": "1h", "branches": "1h"}},
        checks=checks,
    )

    def day(name: str, keys: Mapping[str, Any]) -> Day:
        run = me.run(scenario, out=folder / name, overrides={**changes, **keys})
        exported_kwh = -run.customers.p_w.clip(upper=0).sum() * run.site.clock.measurement_interval_s / 3.6e6
        return Day(bool(run.passed), run.checks[0].figures["highest_pu"], exported_kwh)

    def fixed(limit_w: float) -> Day:
        return day(f"fixed-{limit_w}", {"grid_operator.services": [{"type": "export_limit", "limit_w": limit_w}]})

    low_w, high_w, best = 0.0, 5000.0, None
    while high_w - low_w > precision_w:
        if (tried := fixed(middle_w := round((low_w + high_w) / 2))).holds:
            low_w, best = middle_w, tried
        else:
            high_w = middle_w
    rules = [{"type": "export_limits", "max_pu": MAX_PU}]
    rule = day("rule", {"grid_operator.rules": rules, "checks": [*checks, {"type": "service"}]})
    return Comparison(day("no-derms", {"derms": None}), low_w, best or fixed(0), rule)


def main() -> int:
    parser = argparse.ArgumentParser(description="Compares the grid operator's export limits with a fixed limit.")
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"{', '.join(CASES)}; left out, all")
    cases, all_held = parser.parse_args().cases or list(CASES), True
    if unknown := [case for case in cases if case not in CASES]:
        parser.error(f"there is no case {unknown[0]}. Choose from {', '.join(CASES)}.")
    if not FEEDER.is_file():
        parser.error(f"{FEEDER} does not exist. Set ME_REFERENCE (see docs/development.md).")
    print("| case | no DERMS | highest fixed limit that holds | the rule |\n|---|---|---|---|")
    for case in cases:
        with TemporaryDirectory() as folder:
            no_derms, limit_w, fixed, rule = compare(Path(folder), CASES[case])
        failed = "" if rule.holds else ": FAILED"
        print(f"| `{case}` | {no_derms} | {limit_w:,.0f} W: {fixed} | {rule}{failed} |", flush=True)
        all_held &= rule.holds
    return 0 if all_held else 1


if __name__ == "__main__":
    sys.exit(main())

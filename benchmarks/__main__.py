"""python -m benchmarks [--tiny] [CASE ...]"""

import argparse
import os
import platform
import tempfile
from pathlib import Path

from benchmarks import (
    cases,
    elements,
    limits,
    meters,
    over_ieee2030_5,
    over_modbus,
    packets,
    readers,
    record,
    scheduling,
    start,
    sweeps,
    view,
)
from benchmarks.bench import Bench

_OF_A_STEP = (cases.homes, cases.ten_thousand, cases.large_changes, cases.hundred_thousand, cases.million)
_OF_A_RUN = (*_OF_A_STEP, cases.day, cases.year, cases.gridlab_d, cases.http)
_OF_A_PART = (readers.reading, meters.meter_data, sweeps.sweep, cases.rt_opf, scheduling.schedule, over_modbus.modbus)
CASES = {
    case.__name__: case
    for case in (
        *_OF_A_RUN,
        cases.start,
        start.smallest_run,
        start.services,
        cases.growth,
        elements.elements,
        limits.export_limits,
        record.folder_size,
        record.record,
        *_OF_A_PART,
        over_ieee2030_5.ieee2030_5,
        packets.pem_real_time,
        packets.pem_largest,
        view.view,
    )
}

parser = argparse.ArgumentParser(description="Prints medians, spread and ratios. It asserts no time.")
parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}; left out, all")
parser.add_argument("--tiny", action="store_true", help="only to show that they run: the figures mean nothing")
options = parser.parse_args()
if unknown := set(options.cases) - set(CASES):
    parser.error(f"there is no case {min(unknown)}")

print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}. Median (least to most).\n")
print("| case; peer | ME | peer | result | target | |\n|---|---|---|---|---|---|")
for name in options.cases or CASES:
    with tempfile.TemporaryDirectory(prefix="me-bench-") as folder:
        for *cells, met in CASES[name](Bench(Path(folder), options.tiny)):
            verdict = "" if met is None or options.tiny else "met" if met else "missed"
            print(f"| {' | '.join(cells)} | {verdict} |", flush=True)

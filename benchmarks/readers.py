"""For each reader of files, input of any size, and the libraries that could take its place."""

import time
from collections.abc import Iterator
from functools import partial
from zoneinfo import ZoneInfo

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.bench import Bench, Line
from benchmarks.measure import in_turns
from benchmarks.studies import ROOT
from me.clock import Clock
from me.files.clean_csv import CleanCSV
from me.files.dialect import SeriesDialect
from me.files.times import parse_times
from me.files.yaml_file import read_yaml
from me.findings import Findings
from me.grid_operator.topology import GOTopologyProcessor
from me.inputs.historical import DERSHistoricalDataInput
from me.inputs.source import SourceContext
from me.model.cim.cim_file import read_cim
from me.model.cim.document import CIM, RDF
from me.model.der_file import read_der_file
from me.model.opendss.circuit import Circuit
from me.record.journal import Journal
from me.services.service_xml import read_schedule

FEEDER = ROOT / "models" / "ieee13" / "ieee13.dss"
START = 1570060800
HOMES = 960


def write_homes(folder, ders, rows, wide=False, separator=","):
    """A file for each DER, or one for all. Every value differs from the one before it."""
    folder.mkdir()
    cells = [f"{watts}.0,{watts // 10}.0,675" for watts in range(100, 1100)]
    for first, width in [(0, ders)] if wide else [(der, 1) for der in range(ders)]:
        names = ",".join(f"d{der}_Watts,d{der}_Vars,d{der}_loc" for der in range(first, first + width))
        cycle = [",".join(cells[(row * 7 + first + der) % 1000] for der in range(width)) for row in range(100)]
        with (folder / f"{first}.csv").open("w") as file:
            file.write(f"Time,{names}\n".replace(",", separator))
            file.writelines(f"{START + 5 * row},{cycle[row % 100]}\n".replace(",", separator) for row in range(rows))
    return folder


def replay(folder, rows):
    findings, source = Findings(), DERSHistoricalDataInput(folder)
    source.prepare(SourceContext(Clock(START, 5, rows, 1), Journal(findings, START), 0, ""))
    findings.raise_errors()
    for row in range(rows):
        source.power(START + 5 * row)
    source.close()


def homes(path, ders, rows, **form):
    return partial(replay, write_homes(path, ders, rows, **form), rows)


def lines(read, head, line, foot=""):
    def prepare(path, count):
        path.write_text(head + "".join(line.format(number) for number in range(count)) + foot)

        def work():
            findings = Findings()
            read(path, findings)
            findings.raise_errors()

        return work

    return prepare


def inputs():
    """For each, its smaller size, and what writes an input of a size and returns the work to time."""
    feeder = Circuit(FEEDER, Findings()).feeder
    service = "<service><group_id>1</group_id><start_time>1570060800</start_time><power>{}</power></service>"
    node = '<c:Location r:ID="_{0}"><c:IdentifiedObject.name>{0}</c:IdentifiedObject.name></c:Location>'
    cim = f'<r:RDF xmlns:r="{RDF}" xmlns:c="{CIM}">'
    cim += '<c:Feeder r:ID="_f" c:IdentifiedObject.mRID="_f" c:IdentifiedObject.name="f"/>'
    return {
        "historical, rows of 96 files": (1728, lambda path, rows: homes(path, 96, rows)),
        "historical, files of 720 rows": (96, lambda path, ders: homes(path, ders, 720)),
        "historical, rows of a file with 960 DERs": (300, lambda path, rows: homes(path, HOMES, rows, wide=True)),
        "historical, DERs of a file with 30 rows": (960, lambda path, ders: homes(path, ders, 30, wide=True)),
        "historical, rows with semicolons": (5000, lambda path, rows: homes(path, 1, rows, separator=";")),
        "DER file, lines": (
            2000,
            lines(lambda path, found: read_der_file(path, feeder, found), "", "e{},675,ABC,Battery,5,4.16,0,0\n"),
        ),
        "schedule, services": (1000, lines(read_schedule, "<services>", service, "</services>")),
        "topology, groups": (
            1000,
            lines(lambda path, found: GOTopologyProcessor(path, feeder, found), "<t>", '<group name="{}"/>', "</t>"),
        ),
        "CIM, resources": (3000, lines(read_cim, cim, node, "</r:RDF>")),
        "YAML, keys": (1000, lines(read_yaml, "", "der{}: 675\n")),
        "OpenDSS, lines": (
            500,
            lines(lambda *given: Circuit(*given).close(), f'Redirect "{FEEDER}"\n', "New Load.x{} bus1=675 kw=0\n"),
        ),
    }


def processor_s(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def clean_csv(path, ders):
    with path.open("rb") as file:
        powers = [column for column in range(1, 3 * ders + 1) if column % 3]
        for _ in CleanCSV(file, path, SeriesDialect()).blocks(powers, range(3, 3 * ders + 1, 3), Findings()):
            pass


def arrow_csv(path):
    """In blocks of ME's size. It only parses, where ME also hashes the file and checks every cell."""
    with path.open() as file:
        names = file.readline().strip().split(",")
    types = {name: pa.string() if name.endswith("_loc") else pa.float64() for name in names}
    blocks = pyarrow.csv.ReadOptions(use_threads=False, block_size=2**19)
    for _ in pyarrow.csv.open_csv(path, blocks, convert_options=pyarrow.csv.ConvertOptions(column_types=types)):
        pass


def against(bench, case, ours, theirs):
    sides = {"ours": partial(processor_s, ours), "theirs": partial(processor_s, theirs)}
    own, peer = in_turns(sides, bench.size(5, 1)).values()
    return Line(case, f"{own.shown()} ms", f"{peer.shown()} ms", f"{own.median / peer.median:.2f} × the peer's time")


def against_libraries(bench: Bench) -> Iterator[Line]:
    for ders in (1, HOMES, 10 * HOMES):
        rows = bench.size(960_000 // ders, 2)
        path = write_homes(bench.folder / f"clean-{ders}", ders, rows, wide=True) / "0.csv"
        case = f"clean CSV, {ders:,} DERs by {rows:,} rows; pyarrow.csv"
        yield against(bench, case, partial(clean_csv, path, ders), partial(arrow_csv, path))
    zone = ZoneInfo("America/Los_Angeles")
    times = pd.date_range("2019-01-01", periods=bench.size(35_040, 10), freq="15min", tz=zone)
    texts = times.strftime("%Y-%m-%d %H:%M").tolist()
    yield against(
        bench,
        f"{len(texts):,} local times; pandas",
        partial(parse_times, texts, zone),
        lambda: pd.to_datetime(texts).tz_localize(zone, ambiguous="infer"),
    )


def reading(bench: Bench) -> Iterator[Line]:
    """Processor time. Ten times the input may cost about ten times as much."""
    for index, (name, (full, prepare)) in enumerate(inputs().items()):
        size = bench.size(full, max(full // 500, 1))
        sides = {
            factor: partial(processor_s, prepare(bench.folder / f"{index}-{factor}", size * int(factor)))
            for factor in ("10", "1")
        }
        large, small = in_turns(sides, bench.size(3, 1)).values()
        ratio = large.median / small.median
        shown = f"{large.shown()} ms", f"{small.shown()} ms"
        yield Line(f"reading {name}: {10 * size:,}; {size:,}", *shown, f"{ratio:.1f} ×", "at most 12 ×", ratio <= 12)
    yield from against_libraries(bench)

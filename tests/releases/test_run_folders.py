"""The run folders of a release, which every later version must open. The values follow from make_runs.py."""

import io
import json
import re
import shutil
from pathlib import Path

import pytest

import me
from me.record.export import export_csv
from me.record.run import Run
from me.report import write_report
from tests.releases.r44898d4.make_runs import make
from tests.scenarios import ROOT, START, head_power, powers

FORMAT_1 = Path(__file__).parent / "r44898d4"
KEPT = FORMAT_1 / "service"
ROWS = {"voltages": 36, "feeder_head": 18, "ders": 12, "branches": 18, "controls": 6, "groups": 12, "fleets": 6}


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(KEPT, tmp_path / "run")


def test_its_verdicts_and_tables_have_their_values():
    run = me.load_run(KEPT)
    assert (run.summary["format_version"], run.name, run.passed, run.summary["steps"]) == (1, "format-1", True, 6)
    assert [(check.figures["type"], check.passed) for check in run.checks] == [("service", True), ("voltage", True)]
    assert {table: len(getattr(run, table)) for table in ROWS} == ROWS
    assert powers(run, "home") == [1000, 1000, 1000, 2000, 2000, 2000]
    assert powers(run, "home", "q_var") == [0, 0, 0, 500, 500, 500]
    assert powers(run, "bess-1") == run.fleets.p_w.tolist() == [0, 0, -3000, -3000, -3000, 0]
    assert powers(run.twin, "bess-1") == [0] * 6
    assert run.groups[run.groups.group == "group-1"].requested_change_w.fillna(0).tolist() == powers(run, "bess-1")
    assert head_power(run)[0].real == pytest.approx(301e3 + 301e3**2 / 12470**2, rel=1e-4)  # with I²R at 1 Ω
    assert run.voltages.voltage_pu.min() == pytest.approx(1 - 302e3 / 12470**2, abs=1e-4)
    assert run.branches.loading[0] == pytest.approx(301e3 / 12470 / 3**0.5 / 100, rel=5e-3)
    assert set(zip(run.controls.element, run.controls.position, strict=True)) == {("capacitor.bank", 1)}
    assert run.events.kind.tolist() == ["service_posted"]


def test_it_can_be_exported_and_drawn(copy):
    run = Run(copy)
    assert [(each.name, each.begins, each.ends) for each in run.services] == [("peak", START + 2, START + 5)]
    assert {der: der_em.bus for der, der_em in run.site.ders.items()} == {"home": "end", "bess-1": "end"}
    for table, rows in (ROWS | {"events": 1, "legacy": 6}).items():
        text = io.StringIO()
        export_csv(run, table, text)
        assert text.getvalue().count("\n") == rows + 1
    assert run.summary["checks"][0]["name"] in write_report(run).read_text()


def test_its_market_and_links_have_their_values():
    run = me.load_run(FORMAT_1 / "market")
    assert run.market.price_per_mwh.tolist() == [50, 200, 50] and run.market.bid_w.tolist() == [300e3, 210e3, 300e3]
    diesel = run.costs[run.costs.fleet == "diesel"]
    assert diesel.supplied_wh.tolist() == pytest.approx([0, 90e3 * 2 / 3600, 0])
    assert diesel.cost.sum() == pytest.approx(50e-6 * 100)
    assert run.links.groupby("path").late.sum().to_dict() == {"prices": 0, "telemetry": 10}
    assert run.passed and run.twin.costs.supplied_wh.sum() == 0


def test_its_frequency_has_its_values():
    run = me.load_run(FORMAT_1 / "frequency")
    assert run.frequency[run.frequency.area == "internal"].net_load_w.tolist() == [0, *[10e6] * 5]
    assert run.regulation[run.regulation.resource == "fleet"].requested_change_w.min() == -20e3
    assert [check.passed for check in run.checks] == [False, True, True, True]


@pytest.mark.parametrize(
    ("name", "charts"),
    [
        ("market", ["cost", "demand", "link-0", "link-1", "needed"]),
        ("frequency", ["frequency", "tie", "regulation", "service-service2", "feeder_head"]),
    ],
)
@pytest.mark.long
def test_every_table_is_drawn_exported_and_equal_to_that_of_today(study, name, charts):
    kept = shutil.copytree(FORMAT_1 / name, study.folder / "kept")
    page = write_report(Run(kept)).read_text()
    assert [chart for chart in charts if f'id="{chart}"' not in page] == []
    assert len(set(re.findall(r'<a href="#(?!failed-)([^"]+)"[^>]*>Show', page))) == len(Run(kept).checks)
    for table in me.load_run(kept).summary["tables"]:
        text = io.StringIO()
        export_csv(Run(kept), table, text)
        assert text.getvalue().count("\n") == len(getattr(me.load_run(kept), table)) + 1
    make(study.folder / name)
    today = me.load_run(name).site
    today.rows.pop("group_soc", None)  # which the release did not record
    assert {table: me.load_run(kept).site.labels(table) for table in today.rows} == today.rows
    result = study.me("compare", kept, name)
    assert result.returncode == 0 and not result.stderr, result.stdout + result.stderr


def test_a_run_of_today_has_all_that_it_has_and_the_manual_names_it(tmp_path):
    make(tmp_path / "service")
    manual = (ROOT / "docs/run-folder.md").read_text()
    for name in ("summary.json", "site.json", "services.json"):
        kept, today = (json.loads((folder / name).read_text()) for folder in (KEPT, tmp_path / "service"))
        assert set(kept) <= set(today)
        assert [key for key in today if f"`{key}`" not in manual] == []
    for table in ROWS:
        kept, today = (list(getattr(me.load_run(folder), table)) for folder in (KEPT, tmp_path / "service"))
        assert today[: len(kept)] == kept
        assert f"| `{table}` | `{', '.join(today)}`" in manual


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("summary.json", '{"format_version": 2}', "in format 2, and this version of ME reads up to 1. Upgrade ME"),
        ("summary.json", '{"format_version": 1}', "summary.json is damaged"),
        ("summary.json", "", "summary.json is damaged"),
        ("site.json", "{}", "site.json is damaged"),
        ("site.json", '{"buses": [[1]], "controls": [], "der_ems": []}', "site.json is damaged"),
        ("ders.parquet/0000002.parquet", "PAR1", "lacks one of its numbered files"),
        ("ders.parquet/0000000 (1).parquet", "PAR1", "has a stray one"),
        ("ders.parquet/0000000.parquet", "PAR1", "0000000.parquet is damaged"),
        ("ders.parquet/0000000.parquet", None, "ders.parquet is missing or empty"),
    ],
)
def test_a_newer_or_damaged_folder_gets_a_clear_message(copy, name, content, message):
    (copy / name).unlink(missing_ok=True)
    if content is not None:
        (copy / name).write_text(content)
    with pytest.raises(me.InputError, match=message):
        export_csv(Run(copy), "legacy", io.StringIO())

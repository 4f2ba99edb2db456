"""A column's tolerance follows from its unit, and a column that an older run lacks is no difference."""

import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import me
from me.checks.comparison import Comparison
from me.report import write_report
from tests.scenarios import ROOT

KEPT = ROOT / "tests/releases/r44898d4"


def changed(tmp_path, name, table, change):
    copy = shutil.copytree(KEPT / name, tmp_path / "copy")
    (part,) = (copy / f"{table}.parquet").glob("*.parquet")
    pq.write_table(pa.Table.from_pandas(change(pq.read_table(part).to_pandas()), preserve_index=False), part)
    return me.load_run(copy)


def compared(run, name, table):
    comparison = Comparison(0.001)
    comparison.add_runs(run, me.load_run(KEPT / name), [table])
    return comparison


@pytest.mark.parametrize(("factor", "agrees"), [(1.0009, True), (1.0011, False)])
@pytest.mark.parametrize(
    ("name", "table", "column"),
    [
        ("frequency", "frequency", "import_w"),
        ("frequency", "frequency", "ace_w"),
        ("frequency", "regulation", "change_w"),
        ("market", "market", "bought_wh"),
        ("market", "market", "price_per_mwh"),
    ],
)
def test_a_power_an_energy_or_a_price_is_held_to_a_share_of_itself(tmp_path, name, table, column, factor, agrees):
    run = changed(tmp_path, name, table, lambda frame: frame.assign(**{column: frame[column] * factor}))
    assert compared(run, name, table).agrees == agrees


def test_a_column_that_an_older_run_lacks_is_empty_and_is_not_compared(tmp_path):
    run = changed(tmp_path, "frequency", "frequency", lambda frame: frame.drop(columns="peak_import_w"))
    assert list(run.frequency) == list(me.load_run(KEPT / "frequency").frequency)
    assert len(run.frequency) == 12 and run.frequency.peak_import_w.isna().all()
    assert [len(block) for block in run.blocks("frequency", ["peak_import_w"])] == [12]
    comparison = compared(run, "frequency", "frequency")
    assert comparison.agrees and "Only one of the runs has frequency.peak_import_w" in comparison.sentence()
    assert 'id="tie"' in write_report(run).read_text()

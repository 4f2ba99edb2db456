"""The large tables keep the precision that the docs state, and rounding decides no verdict."""

import re

import numpy as np
import pandas as pd
import pytest

import me
from me.checks.comparison import Comparison
from me.record.tables import LOADING, ROUNDED, TABLES, VOLTAGE
from tests.scenarios import ROOT, TWO_BUSES

HEATERS = [{"type": "water_heaters", "count": 20, "at": "671"}]


def stated():
    section = (ROOT / "docs/run-folder.md").read_text().partition("### Precision")[2].partition("###")[0]
    rows = re.findall(r"^\| `(\w+)` \| (.*?) \| ([\d.]+)", section, re.MULTILINE)
    return {(table, name): float(within) for table, names, within in rows for name in re.findall(r"\w+", names)}


def test_each_column_is_within_its_stated_precision_and_the_others_are_exact(study):
    run, exact = study.run(der_sources=HEATERS), study.run(der_sources=HEATERS, log__exact=True)
    assert set(run.summary["rounded"]) == {table for table, _ in stated()} and not exact.summary["rounded"]
    for table in (*ROUNDED, "feeder_head", "fleets"):
        ours, theirs = pd.read_parquet(run.folder / f"{table}.parquet"), getattr(exact, table)
        pd.testing.assert_series_equal(ours.dtypes, theirs.dtypes)
        for column in TABLES[table].values:
            within = stated().get((table, column), 0)
            np.testing.assert_allclose(ours[column], theirs[column], rtol=0, atol=within)
            assert ours[column].equals(theirs[column]) == (not within)


@pytest.mark.parametrize(("table", "name"), stated())
def test_the_stated_precision_holds_for_any_number(table, name):
    rng = np.random.default_rng(0)
    values = rng.normal(size=100_000) * 10.0 ** rng.integers(-9, 10, 100_000)
    values[:3] = np.nan, np.inf, 0
    rounded = TABLES[table].rounded[name].rounded(values)
    np.testing.assert_allclose(rounded, values, rtol=0, atol=stated()[table, name])
    np.testing.assert_array_equal(TABLES[table].rounded[name].rounded(rounded), rounded)


@pytest.mark.parametrize("column", [VOLTAGE, LOADING], ids=lambda column: column.name)
def test_a_value_keeps_its_side_of_every_limit_with_four_decimals(column):
    limits = np.array([float(f"{n}e-4") for n in range(1, 20_001)])
    for off in (1e-15, 1e-9, 4e-7, 1e-5):
        assert (column.rounded(limits - off) < limits).all() and (column.rounded(limits + off) > limits).all()
    np.testing.assert_array_equal(column.rounded(limits), limits)


@pytest.mark.parametrize("off", [-1e-12, 1e-12])
def test_a_limit_that_is_finer_than_the_rounding_is_judged_by_the_true_value(study, off):
    exact = study.run(simulation__duration=1, log__exact=True)
    checks = [
        {"type": "voltage", "min_pu": float(exact.voltages.voltage_pu.min()) + off, "max_pu": 2},
        {"type": "loading", "max_loading": float(exact.branches.loading.max()) - off},
    ]
    assert [each.passed for each in study.run(simulation__duration=1, checks=checks).checks] == [off < 0] * 2


@pytest.mark.parametrize(("source_pu", "passed"), [(1.05 - 1e-8, True), (1.05 + 1e-8, False)])
def test_a_voltage_a_hair_from_a_usual_limit_gets_the_verdict_of_its_true_value(study, source_pu, passed):
    feeder = study.write("two.dss", TWO_BUSES.replace("pu=1 ", f"pu={source_pu!r} ").replace("0.0001", "1e-7"))
    run = study.run(model__feeder=feeder, simulation__duration=1, checks=[{"type": "voltage"}])
    assert "voltages" in run.summary["rounded"]
    assert run.passed == passed == (run.voltages.voltage_pu.max() <= 1.05)


@pytest.mark.parametrize("stored_exactly", [True, False])
def test_a_run_matches_its_own_folder_and_export_with_no_tolerance(study, stored_exactly):
    stored = study.run(simulation__duration=1, log__exact=stored_exactly)
    stored.branches.to_csv(study.folder / "branches.csv", index=False)
    checks = [{"type": "matches", "reference": each, "tolerance": 0} for each in (stored.folder, "branches.csv")]
    assert study.run(simulation__duration=1, checks=checks).passed


@pytest.mark.parametrize(("more_w", "passed"), [(0, True), (50, False)])
def test_a_run_matches_its_export_after_that_was_saved_with_fewer_digits(study, more_w, passed):
    stored = study.run(der_sources=study.replay(der=("652", {0: 0})), simulation__duration=1)
    stored.branches.to_csv(study.folder / "branches.csv", index=False, float_format="%.4f")
    checks = [{"type": "matches", "reference": "branches.csv", "tolerance": {"current_a": 1e-4}}]
    run = study.run(der_sources=study.replay(der=("652", {0: more_w})), simulation__duration=1, checks=checks)
    assert run.passed == passed, run.checks


def test_a_typed_value_is_held_against_the_true_one(study):
    row = study.run(simulation__duration=1, log__exact=True).branches.iloc[0]
    study.write("typed.csv", f"element,phase,p_w\n{row.element},{row.phase},{row.p_w + 0.002:.3f}\n")
    checks = [{"type": "matches", "reference": "typed.csv", "tolerance": {"p_w": each}} for each in (0.001, 0.003)]
    assert [each.passed for each in study.run(simulation__duration=1, checks=checks).checks] == [False, True]


@pytest.mark.parametrize(("more_w", "tolerance", "agrees"), [(0.05, 0.06, True), (0.05, 0, False), (1, 0.06, False)])
def test_rounding_neither_parts_two_close_runs_nor_hides_a_difference(study, more_w, tolerance, agrees):
    powers = {second: 1000 + 17.03 * second for second in range(6)}
    runs = [
        study.run(der_sources=study.replay(der=("675", {second: p_w + more for second, p_w in powers.items()})))
        for more in (0, more_w)
    ]
    comparison = Comparison({"p_w": tolerance})
    comparison.add_runs(*runs, ["branches"])
    assert comparison.agrees == agrees


@pytest.mark.long
def test_two_minutes_of_the_demo_take_a_few_bytes_for_a_row(tmp_path):
    """Half an hour has 7.8 million rows in the large tables of the run and its baseline run, and 30 MB for all."""
    run = me.run(
        ROOT / "config/demo.yaml", out=tmp_path / "demo", overrides={"simulation.duration": 120, "checks": None}
    )
    size = {each.name: sum(path.stat().st_size for path in each.rglob("*")) for each in run.folder.iterdir()}
    assert sum(size[f"{table}.parquet"] for table in ROUNDED) < 2.6 * sum(len(getattr(run, table)) for table in ROUNDED)
    assert size["observations"] < 6000 * 120

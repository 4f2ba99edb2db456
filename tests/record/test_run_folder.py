import ast
import hashlib
import io
import json

import pandas as pd
import pytest

import me
from me.record import output_log
from me.record.legacy import legacy_rows
from me.record.run import Run
from tests.scenarios import IEEE13, START

COLUMNS = {
    "voltages": "time,bus,phase,voltage_pu,angle_deg",
    "feeder_head": "time,phase,p_w,q_var",
    "ders": "time,der,bus,p_w,q_var,requested_p_w,requested_q_var,soc,temperature_c",
    "branches": "time,element,phase,p_w,q_var,current_a,loading",
    "controls": "time,element,position",
    "events": "time,kind,subject,message",
}


@pytest.mark.parametrize("table", COLUMNS)
@pytest.mark.long
def test_a_table_is_the_same_in_python_in_parquet_and_in_its_export(study, monkeypatch, table):
    monkeypatch.setattr(output_log, "_BLOCK_MEASUREMENTS", 2)
    run = study.run(der_sources=study.replay(a=("634", {0: 5, 3: 1e9, 4: -7})))
    exported = study.me("export", run.folder, table).stdout
    frame = getattr(run, table)
    assert exported.partition("\n")[0] == COLUMNS[table]
    assert len(frame) > 0
    assert frame.time.is_monotonic_increasing
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(exported), dtype=frame.dtypes.to_dict()), frame)
    pd.testing.assert_frame_equal(pd.read_parquet(run.folder / f"{table}.parquet"), frame)


def test_the_summary_names_its_inputs_and_versions(study):
    summary = study.run(name="named").summary
    feeder = IEEE13 / "ieee13.dss"
    assert (summary["format_version"], summary["name"], summary["status"], summary["steps"]) == (
        1,
        "named",
        "passed",
        6,
    )
    assert summary["inputs"][str(feeder)] == "sha256:" + hashlib.sha256(feeder.read_bytes()).hexdigest()
    assert summary["versions"]["altdss"] == "0.2.4"


def test_tables_reach_the_disk_while_the_run_is_going(study, monkeypatch):
    monkeypatch.setattr(output_log, "_BLOCK_MEASUREMENTS", 2)
    study.write(
        "peek.py",
        f"""
import me
class Peek(me.DERSource):
    def ders(self): return []
    def power(self, time):
        if time == {START + 9}:
            run = me.load_run("out")
            assert (run.status, run.passed) == ("running", False)
            assert run.voltages.time.nunique() >= 6
        return []
""",
    )
    assert me.run(study.scenario(der_sources=[{"type": "peek.py:Peek"}], simulation__duration=10), out="out").passed


def test_an_existing_run_is_never_overwritten(study):
    first = me.run(study.scenario(), out="out")
    before = (first.folder / "summary.json").read_bytes()
    with pytest.raises(me.InputError, match="already holds a run"):
        me.run(study.scenario(name="other"), out="out")
    assert (first.folder / "summary.json").read_bytes() == before
    assert len({study.run().folder for _ in range(3)}) == 3


def test_a_name_cannot_lead_the_run_folder_elsewhere(study):
    assert study.run(name="../../up").folder.parent == study.folder / "runs"


def test_a_table_that_was_not_logged_and_a_folder_that_is_no_run_are_clear_errors(study):
    run = study.run(log__tables=["ders"])
    assert list(run.ders.columns) == COLUMNS["ders"].split(",")
    with pytest.raises(me.InputError, match=r"Add it to log\.tables"):
        _ = run.voltages
    with pytest.raises(me.InputError, match="is not a run folder"):
        me.load_run(study.folder)
    (run.folder / "summary.json").write_text(json.dumps(run.summary | {"format_version": 99}))
    with pytest.raises(me.InputError, match="Upgrade ME"):
        me.load_run(run.folder)


def test_a_disk_that_fills_ends_the_run_with_the_cause(study, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(output_log.pq, "write_table", full)
    monkeypatch.setattr(output_log, "_BLOCK_MEASUREMENTS", 1)
    with pytest.raises(me.MEError, match="No space left") as caught:
        me.run(study.scenario(), out="out")
    assert (caught.value.exit_code, me.load_run("out").status) == (3, "error")


def test_a_name_that_a_spreadsheet_would_run_is_exported_as_text_and_read_back(study):
    study.write("in.csv", f"Time,=1+1,=1+1_loc\n{START},5,675\n")
    sources = [{"type": "historical", "path": "in.csv"}]
    exported = study.me("export", study.run(der_sources=sources).folder, "ders").stdout
    assert f"{START},'=1+1,675,5.0" in exported
    check = {"type": "matches", "reference": study.write("expected.csv", exported)}
    assert study.run(der_sources=sources, checks=[check]).passed


def test_the_legacy_log_leaves_empty_what_is_logged_less_often(study):
    sources = [*study.replay(home=("611", {0: 1000, 2: 2000, 4: 3000})), {"type": "batteries", "at": "652"}]
    run = study.run(der_sources=sources, model__topology=IEEE13 / "topology.xml", log__intervals={"ders": 2})
    header, *rows = legacy_rows(Run(run.folder))
    column = next(position for position, name in enumerate(header) if "home" in name)
    assert [row[column] and ast.literal_eval(row[column])["magnitude"] for row in rows] == [1e3, "", 2e3, "", 3e3, ""]

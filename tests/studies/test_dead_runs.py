"""A sweep whose DERMS ends the process."""

import pytest

import me
from me.studies.job_bundle import pack, run_from, write_files
from me.studies.records import Job
from tests.derms.test_programs import UNTIL_DONE
from tests.scenarios import Study
from tests.studies.aids import small

DERMS = """
import ctypes, os, me, sibling
class D(me.DERMS):
    def __init__(self, mode: str):
        self.mode = mode if sibling.IS_BROKEN else ""
        if self.mode == "init": ctypes.CDLL(None).exit(0)
    def step(self, observation):
        if self.mode == "exit": os._exit(0)
        if self.mode == "abort": os.abort()
"""


@pytest.mark.long
def test_each_such_run_has_failed_and_is_done_again_once_the_derms_has_changed(study, sweep):
    study.write("derms.py", DERMS)
    study.write("sibling.py", "IS_BROKEN = True")
    small(study, derms={"type": "derms.py:D"}, checks=[])
    words = "--vary", "derms.mode=init,exit,abort,sound"
    swept = sweep(*words)
    assert (swept.code, swept.table.status.tolist()) == (1, ["failed"] * 3 + ["passed"]), swept.said
    for folder in swept.table.run[:3]:
        (verdict,) = me.load_run(swept.folder / folder).checks
        assert verdict.name == "derms" and "the DERMS ended the process" in verdict.reason
        assert (swept.folder / folder / "report.html").exists()
    assert sweep(*words).summary["reused"] == 4
    study.write("sibling.py", "IS_BROKEN = False")
    assert sweep(*words).table.status.tolist() == ["passed"] * 4


@pytest.mark.long
def test_a_commands_folder_travels_to_a_worker(tmp_path, runners):
    home = Study(tmp_path / "home")
    home.write("program/derms.py", f"print(open('word.txt').read())\n{UNTIL_DONE}")
    home.write("program/word.txt", "travelled")
    study = Study(home.folder / "study")
    config = small(study, derms={"type": "http", "command": "python derms.py", "folder": "../program"}, checks=[])
    bundle = pack(runners.do("preview", config, {}).value.inputs)
    home.folder.rename(tmp_path / "gone")
    job = Job(config, {}, tmp_path / "run", cwd=study.folder)
    write_files(tmp_path / "run", run_from(bundle, None, job, tmp_path / "far", runners)[1])
    assert me.load_run(tmp_path / "run").passed and (tmp_path / "run/derms.log").read_text() == "travelled\n"
    assert f"folder: {home.folder}/program\n" in (tmp_path / "run/scenario.resolved.yaml").read_text()

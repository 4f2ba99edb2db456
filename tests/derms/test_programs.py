"""A DERMS that ME starts as a program: when it may end, its log, and its working folder."""

import pytest

import me
from me.hosting.supervisor import MOST_LOG_BYTES, append_capped
from tests.scenarios import ROOT, START

EARLY = "exited before the run was over"
BATTERY = [{"type": "batteries", "at": 675}]
CALL = """
import json, os, time, urllib.request
def call(route, body=None):
    return json.load(urllib.request.urlopen(os.environ["ME_URL"] + route, body))
"""
UNTIL_DONE = CALL + "while not call('/v1/step', b'{}')['done']: pass"
BY_MODBUS = """
import json, os, socket
port = json.load(open(os.environ["ME_PROTOCOLS"]))["sunspec"]["devices"][0]["port"]
with socket.create_connection(("127.0.0.1", port)) as server:
    server.sendall(bytes.fromhex("00010000000601039c400002"))
    server.recv(100)
"""
UNTIL_THE_LAST_STEP = f"""
import os, time
while float(open(os.environ["ME_CLOCK"]).read()) < {START + 5}:
    time.sleep(0.005)
"""
STARTER = """
import time, me
class D(me.DERMS):
    def __init__(self, waits: bool = False):
        self.waits = waits
    def review_scenario(self, context):
        self.context, self.program = context, context.program(["python", "program.py"])
    def start(self, site):
        self.program.start({}, self.context.run_folder)
        self.program.wait(60) if self.waits else time.sleep(1)
    def step(self, observation):
        pass
"""
COMMAND = {"command": ["python", "program.py"]}


@pytest.mark.long
def test_a_files_derms_that_exits_with_0_at_once_fails(study):
    (verdict,) = me.run(ROOT / "tests/cases/verdicts/files_exit0/scenario.yaml").checks
    assert (verdict.name, verdict.passed, EARLY in verdict.reason) == ("derms", False, True)


@pytest.mark.parametrize(
    ("derms", "source", "pace"),
    [
        ({"type": "external", "protocols": [{"type": "sunspec"}]} | COMMAND, BY_MODBUS, 5),
        ({"type": "http"} | COMMAND, CALL + "call('/v1/step', b'{}')", 5),
        ({"type": "http"} | COMMAND, CALL + "call('/v1/site')", 1e6),
        ({"type": "pem", "transport": "http"} | COMMAND, "", 5),
        ({"type": "starter.py:D"}, "", 5),
    ],
    ids=["external", "paced http", "http in a run that is over at once", "pem", "context.program"],
)
@pytest.mark.long
def test_a_program_that_exits_with_0_early_fails_the_run(study, derms, source, pace):
    study.write("program.py", source)
    study.write("starter.py", STARTER)
    (verdict,) = study.run(derms=derms, der_sources=BATTERY, simulation__pace=pace).checks
    assert not verdict.passed and EARLY in verdict.reason


@pytest.mark.parametrize(
    ("derms", "source"),
    [
        ({"type": "files"} | COMMAND, UNTIL_THE_LAST_STEP),
        ({"type": "http"} | COMMAND, CALL + f"while call('/v1/observation')['time'] < {START + 5}: pass"),
        ({"type": "starter.py:D", "waits": True}, ""),
    ],
    ids=["files", "http", "a program that its DERMS waits for"],
)
@pytest.mark.long
def test_a_program_may_end_once_it_has_seen_the_last_step(study, derms, source):
    study.write("program.py", source)
    study.write("starter.py", STARTER)
    assert study.run(derms=derms, simulation__pace=4).passed


@pytest.mark.long
def test_a_flood_of_output_never_outgrows_the_cap_and_keeps_its_first_and_last_line(study):
    flood = """
import os, sys
print("first")
largest = 0
for _ in range(40):
    print("x" * 2**20)
    largest = max(largest, os.path.getsize("out/derms.log"))
sys.exit(f"largest {largest}")
"""
    study.write("program.py", flood)
    run = me.run(study.scenario(derms={"type": "http"} | COMMAND), out="out")
    lines = (run.folder / "derms.log").read_text().splitlines()
    assert lines[0] == "first" and f'is "{lines[-1]}"' in run.checks[0].reason
    assert 2**20 < int(lines[-1].removeprefix("largest ")) <= 8 * 2**20
    assert sum("left out the middle" in line for line in lines) == 1


def test_one_write_beyond_the_cap_keeps_both_its_ends(tmp_path):
    with (tmp_path / "log").open("a+b", buffering=0) as log:
        append_capped(log, b"first" + bytes(MOST_LOG_BYTES) + b"last")
    kept = (tmp_path / "log").read_bytes()
    assert (kept[:5], kept[-4:], len(kept) < MOST_LOG_BYTES) == (b"first", b"last", True)


@pytest.mark.parametrize(
    "derms",
    [
        {"type": "http"} | COMMAND,
        {"type": "http", "command": ["python", "../program.py"], "folder": "inner"},
        {"type": "files"} | COMMAND,
        {"type": "starter.py:D", "waits": True},
    ],
    ids=["http", "folder", "files", "context.program"],
)
@pytest.mark.long
def test_the_resolved_scenario_runs_a_relative_command_in_the_same_folder(study, derms):
    last = {"http": UNTIL_DONE, "files": "time.sleep(100)"}.get(derms["type"], "")
    study.write("program.py", f"import os, time\nprint(os.getcwd())\n{last}")
    study.write("starter.py", STARTER)
    (study.folder / "inner").mkdir()
    again = me.run(study.run(derms=derms, simulation__pace=100).folder / "scenario.resolved.yaml")
    assert again.passed
    assert (again.folder / "derms.log").read_text() == f"{study.folder / derms.get('folder', '')}\n"


@pytest.mark.parametrize("kind", ["http", "files"])
def test_a_folder_that_is_none_is_bad_input(study, kind):
    study.write("file", "")
    for folder, cause in (("nowhere", "nowhere does not exist"), ("file", "file is not a folder")):
        assert cause in study.input_error(derms={"type": kind, "folder": folder} | COMMAND, simulation__pace=1)

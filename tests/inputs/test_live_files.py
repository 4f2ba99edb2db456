"""The water heaters' files and the flag files, which another program rewrites."""

import subprocess
import sys

import pytest

from me.inputs import live_folder
from me.inputs.water_heater_files import parse_power
from tests.scenarios import START, events, head_power, powers

# A source that runs before the one under test, and rewrites its files at given seconds.
EMULATOR = """
import pathlib, me
class Emulator(me.DERSource):
    def __init__(self, writes: dict):
        self.writes = writes
    def ders(self):
        return []
    def power(self, time):
        for name, text in self.writes.get(str(int(time) % 100), {}).items():
            path = pathlib.Path(__file__).parent / "live" / name
            path.unlink() if text is None else path.write_text(text)
        return []
"""
FILE = "DER00001_Bus675.csv"


def emulated(study, first, later, duration=8, **source):
    study.write("emulator.py", EMULATOR)
    study.write(f"live/{FILE}", first)
    writes = {second: text if isinstance(text, dict) else {FILE: text} for second, text in later.items()}
    sources = [{"type": "emulator.py:Emulator", "writes": writes}, {"type": "rwh", "path": "live"} | source]
    return study.run(der_sources=sources, simulation__duration=duration)


def test_a_rewritten_file_shows_in_the_same_step(study):
    run = emulated(study, "P,4500\n", {2: "P,-100\nQ,30\n"}, duration=4)
    assert powers(run, "DER00001") == [4500, 4500, -100, -100]
    assert powers(run, "DER00001", "q_var") == [0, 0, 30, 30]
    assert run.events.empty


@pytest.mark.parametrize("caught", ["", "P", "P,", "P,-", "P,12", "P,1200\n", "P,1200\nQ,", "P,nan\n", "\0\0", None])
def test_a_file_caught_half_written_keeps_its_last_value_and_leaves_an_event_only_if_that_lasts(study, caught):
    whole = "P,1200\nQ,10\n"
    run = emulated(study, "P,4500\nQ,0\n", {1: caught, 2: "P,4500\nQ,0\n", 3: caught, 8: whole}, duration=9)
    assert powers(run, "DER00001") == [4500] * 8 + [1200]
    assert list(zip(run.events.time - START, run.events.kind, strict=True)) == [(6, "stale"), (8, "recovered")]
    assert "keeps its last value" in run.warnings[0]


def test_a_writer_that_drops_its_line_ending_for_good_is_believed_in_the_end(study, monkeypatch):
    monkeypatch.setattr(live_folder, "_TIMEOUT_S", 0)
    run = emulated(study, "P,4500\n", {1: "P,12"}, duration=2)
    assert powers(run, "DER00001") == [4500, 12]
    assert "now taken as whole" in run.events.message[0]


def test_a_file_that_starts_empty_is_idle_and_one_that_comes_late_is_reported(study):
    run = emulated(study, "", {2: {FILE: "P,7", "DER2_Bus611.csv": "P,1"}}, duration=4)
    assert powers(run, "DER00001") == [0, 0, 7, 7]
    assert run.events.kind.tolist() == ["stale", "recovered", "ignored"]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("p , 4500.5 \n", 4500.5),
        ("P;4500,5\nQ;-1,25", 4500.5 - 1.25j),
        ('"P","4,500.5",,\n', 4500.5),
        ("Heater 7\n\nQ\t2\nP\t1\n", 1 + 2j),
        ("P,1,Q,2", 1 + 2j),
        ("P (kW),4.5\nQ_kvar,-1\n", 4500 - 1000j),
        ("quantity;kW\nP;4,5\n", 4500),
        ("Heater,4.5 kW\nP,7\n", 7),
        ("Power in kW\nP,4.5\n", 4500),
        ("P,4.5\nQ,1\nunit,kW/kvar\n", 4500 + 1000j),
    ],
)
def test_a_file_may_be_saved_in_any_usual_way(text, value):
    assert parse_power(text).value == value


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (FILE, "P,4500,5\n", "more than one value"),
        (FILE, 'P,"4,500"\n', "could be 4.5 or 4500"),
        (FILE, "P,1\nP,2\n", "more than one value"),
        (FILE, "P,Q\n4500,100\n", "lacks a value"),
        (FILE, "quantity,kWh\nP,1\n", "names no one unit of power"),
        (FILE, "watts=5\n", "no line with P"),
        ("DER1_Bus999.csv", "P,1\n", 'bus "999" is not in'),
        ("heater.csv", "P,1\n", "no file named like"),
    ],
)
def test_a_file_that_is_wrong_from_the_start_is_bad_input(study, name, text, message):
    study.write(f"live/{name}", text)
    assert message in study.input_error(der_sources=[{"type": "rwh", "path": "live"}])


def test_flags_become_watts_by_the_nameplate(study):
    flags = {1: "ON\n", 2: "expo", 3: "state,export\n", 4: "import"}
    run = emulated(study, "off\n", flags, duration=5, type="flags", rated_w=4500)
    assert powers(run, "DER00001") == [0, 4500, 4500, -4500, 4500]


def test_each_der_may_have_its_own_nameplate_and_on_may_mean_generating(study):
    study.write("live/DERa_Bus675.csv", "on")
    study.write("live/DERb_Bus675.A.csv", "import")
    source = {"type": "flags", "path": "live", "on": "generation", "rated_w": {"DERa": 1000, "derb": 2000}}
    assert study.run(der_sources=[source]).ders.p_w.tolist()[:2] == [-1000, 2000]
    assert "no nameplate" in study.input_error(der_sources=[source | {"rated_w": {"DERa": 1}}])
    study.write("live/DERa_Bus675.csv", "4500")
    assert "Write one of on, off" in study.input_error(der_sources=[source])


# Imports nothing from ME. It raises its heaters by 100 kW once it sees the last service.
OUTSIDE_DERMS = """
import pathlib, sys, xml.etree.ElementTree as xml
posted, reads, seen, turn = pathlib.Path("posted/OutputtoGSP.xml"), 0, 0, 0
print("ready", flush=True)
while not pathlib.Path("stop").exists():
    if reads or posted.exists():
        services = len(xml.fromstring(posted.read_bytes()))
        assert services >= seen
        reads, seen = reads + 1, services
    turn += 1
    for name in ("DER1_Bus675.csv", "DER2_Bus632.csv"):
        with open(f"live/{name}", "wb", buffering=0) as file:
            for piece in ("P,", "10" if seen == 150 else "", "111" if turn % 2 else "222", "1\\n"):
                file.write(piece.encode())
print(reads, seen)
"""


@pytest.mark.long
def test_a_second_process_that_never_pauses_sees_whole_xml_and_its_values_reach_the_grid(study):
    for name in ("DER1_Bus675.csv", "DER2_Bus632.csv"):
        study.write(f"live/{name}", "P,1111\n")
    services = "".join(
        f"<service><group_id>1</group_id><start_time>{START + t}</start_time></service>" for t in range(150)
    )
    study.write("schedule.xml", f"<services>{services}</services>")
    with subprocess.Popen([sys.executable, "-c", OUTSIDE_DERMS], stdout=subprocess.PIPE, text=True) as derms:
        try:
            assert derms.stdout.readline() == "ready\n"
            run = study.run(
                der_sources=[{"type": "rwh", "path": "live"}],
                grid_operator={"schedule": "schedule.xml", "output": "posted/OutputtoGSP.xml"},
                simulation__duration=400,
                simulation__pace=200,
            )
        finally:
            study.write("stop", "")
        reads, seen = map(int, derms.communicate(timeout=30)[0].split())
    assert (derms.returncode, seen) == (0, 150)
    assert reads > 150
    first_read = events(run, "recovered").time.max() if run.ders.p_w.eq(0).any() else START
    assert set(run.ders[run.ders.time >= first_read].p_w) <= {1111, 2221, 101111, 102221}
    assert set(run.ders.p_w) <= {0, 1111, 2221, 101111, 102221}
    assert (head_power(run)[399] - head_power(run)[100]).real == pytest.approx(200e3, rel=0.1)

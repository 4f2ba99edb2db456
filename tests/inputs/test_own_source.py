"""A researcher's class, in one file beside the scenario."""

import pytest

import me
from tests.scenarios import START, powers

HEAT_PUMP = """\
from __future__ import annotations
from dataclasses import dataclass
from pathlib import Path
import me

@dataclass
class HeatPump(me.DERSource):
    bus: str
    rated_w: float = 3000
    marker: Path | None = None

    def ders(self) -> list[me.DER]:
        return [me.DER(id="hp-1", location=self.bus, rated_va=5000)]

    def power(self, time: float) -> list[complex]:
        return {}

    def close(self):
        if self.marker:
            self.marker.write_text("closed")
"""


def heat_pump(study, power="[self.rated_w if time % 2 else 1j]", **keys):
    study.write("heat_pump.py", HEAT_PUMP.format(power))
    return [{"type": "heat_pump.py:HeatPump", "bus": 671} | keys]


def test_the_scenarios_keys_are_its_arguments_and_it_runs_beside_other_sources(study):
    run = study.run(der_sources=heat_pump(study, rated_w=9000) + study.replay(other=("671", {0: 7})))
    assert powers(run, "hp-1") == [0, 5000] * 3
    assert powers(run, "hp-1", "q_var") == [1, 0] * 3
    assert powers(run, "other") == [7] * 6


def test_it_may_be_named_as_a_module_and_its_paths_are_beside_the_scenario(study, monkeypatch):
    study.write("lab/pumps_of_this_test.py", HEAT_PUMP.format("[5]"))
    source = {"type": "pumps_of_this_test:HeatPump", "bus": "671", "marker": "done.txt"}
    run = me.run(study.scenario("lab/scenario.yaml", der_sources=[source]))
    assert powers(run, "hp-1")[0] == 5
    assert (study.folder / "lab" / "done.txt").read_text() == "closed"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rated_kw": 3}, 'key der_sources.0.rated_kw: unknown key. Did you mean "rated_w"?'),
        ({"rated_w": "big"}, 'key der_sources.0.rated_w: "big" is not allowed. It should be a valid number'),
        ({"type": "heat_pump.py:HeatPumps"}, 'Did you mean "HeatPump"?'),
        ({"type": "heat_pump.py:Path"}, "Subclass me.DERSource"),
        ({"type": "lost.py:HeatPump"}, "lost.py does not exist"),
        ({"type": "lost.module:HeatPump"}, "No module named 'lost'"),
        ({"type": "histrical"}, 'Did you mean "historical"?'),
    ],
)
def test_its_keys_are_checked_against_its_annotations(study, keys, message):
    assert message in study.input_error(der_sources=heat_pump(study, **keys))


def test_a_file_that_does_not_import_is_named_with_its_line(study):
    assert "SyntaxError" in study.input_error(der_sources=heat_pump(study, "[1"))
    study.write("heat_pump.py", "import me\nclass HeatPump(me.DERSource):\n    def ders(self): return []\n")
    assert "HeatPump lacks power()" in study.input_error(der_sources=[{"type": "heat_pump.py:HeatPump"}])


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ("[1 / 0]", "raised ZeroDivisionError: division by zero (heat_pump.py, line 16)"),
        ("__import__('sys').exit(0)", "raised SystemExit"),
        ("[float('nan')]", "gave nan for hp-1"),
        ("[1, 2]", "Return a list of 1 number"),
        ("['1']", "Return a list of 1 number"),
        ("None", "Return a list of 1 number"),
    ],
)
def test_an_error_in_it_names_the_class_and_the_time_and_keeps_what_ran(study, wrong, message):
    sources = heat_pump(study, f"[100] if time < {START + 4} else {wrong}", marker="done.txt")
    with pytest.raises(me.MEError) as caught:
        me.run(study.scenario(der_sources=sources), out="kept")
    assert "HeatPump.power(), at 2019-10-02T18:00:04Z" in str(caught.value)
    assert message in str(caught.value)
    run = me.load_run("kept")
    assert (run.status, run.passed, run.summary["steps"]) == ("error", False, 4)
    assert powers(run, "hp-1") == [100] * 4
    assert run.events.message.tolist() == [run.summary["error"]] == [str(caught.value)]
    assert (study.folder / "done.txt").exists()


NOISE = """
import me
class Noise(me.DERSource):
    def __init__(self, name: str):
        self.name = name
    def prepare(self, context):
        self.context = context
    def ders(self):
        return [me.DER(self.name, 675)]
    def power(self, time):
        self.context.event("draw", self.name, "drew a number")
        return self.context.rng.uniform(0, 1000, 1)
"""


def test_its_random_stream_follows_the_seed_and_no_other_source(study):
    study.write("noise.py", NOISE)
    a, b = ({"type": "noise.py:Noise", "name": name} for name in "ab")
    alone, together = study.run(der_sources=[a]), study.run(der_sources=[b, a])
    assert powers(alone, "a") == powers(together, "a") != powers(together, "b")
    assert powers(alone, "a") != powers(study.run(der_sources=[a], simulation__seed=1), "a")
    assert (alone.events.time - START).tolist() == list(range(6))

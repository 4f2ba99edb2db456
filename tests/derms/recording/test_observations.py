import pickle

import numpy as np
import pytest

import me
from me.derms.recording.reader import NotRecorded, Recording
from tests.scenarios import IEEE13, ROOT, START, closed_loop, powers, scripted

WITNESS = """
import pickle, me
class Witness(me.DERMS):
    def start(self, site):
        self.site, self.seen = site, []
    def step(self, o):
        asked = [(s.requested_w(o.time), s.requested_w(o.time + 2), s.request.bounds(1)) for s in o.services]
        self.seen.append((o.time, o.to_json(), {name: o.arrays[name].tobytes() for name in o.arrays}, asked))
        return me.Setpoints(p_w=-100.0 * len(self.seen), where=self.site.arrays.kind == "battery")
    def close(self):
        open("seen.pickle", "wb").write(pickle.dumps((repr(dict(self.site)), self.seen)))
"""
LOSSY = {"drop": 0.3, "delay": [0, 3]}
LINKS = [{"path": path, "noise": 0.01} | LOSSY for path in ("measurements", "telemetry", "customers", "elements")]


@pytest.mark.parametrize("links", [[], [*LINKS, {"path": "services"} | LOSSY]], ids=["direct", "lossy"])
def test_each_observation_is_shown_again_to_the_last_bit(study, links):
    study.write("witness.py", WITNESS)
    study.write("signal.csv", "Time,p_w\n" + "\n".join(f"{t},{100 * t}" for t in range(0, 30, 2)))
    window = {"group": "group-1", "begins": 3, "duration": 12, "notice": 2}
    services = [
        {"type": "power_change", "power_w": -900, "ramp_w_per_s": 100, "changes": [{"time": 8, "power_w": 50}]},
        {
            "type": "export_limit",
            "limit_w": 10,
            "changes": [{"time": 6, "limit_w": 20}],
            "cancelled": 9,
        },
        {"type": "volt_var"},
    ]
    run = study.run(
        model__topology=IEEE13 / "topology.xml",
        simulation={"start_time": START, "duration": 20},
        der_sources=[{"type": kind, "count": 2, "at": "group-1"} for kind in ("batteries", "pv", "ev_chargers")],
        grid_operator={
            "services": [window | each for each in services],
            "signals": [{"group": 2, "path": "signal.csv"}],
        },
        derms={"type": "witness.py:Witness"},
        links=links,
    )
    site, seen = pickle.loads((study.folder / "seen.pickle").read_bytes())
    recording = Recording(run)
    assert repr(dict(recording.site)) == site and len(seen) == 20
    for time, json, arrays, asked in reversed(seen):
        told = recording.observation(time)
        assert told.to_json() == json
        assert {name: told.arrays[name].tobytes() for name in told.arrays} == arrays
        assert [(s.requested_w(time), s.requested_w(time + 2), s.request.bounds(1)) for s in told.services] == asked
    assert recording.observation(START + 20).done


def test_a_ders_curves_are_the_truth_and_not_what_a_link_told(study):
    keys = closed_loop(study, links=[{"path": "telemetry", "delay": 5, "noise": 0.05}], checks=[])
    keys["simulation"] |= {"duration": 45, "measurement_interval": 1}
    run = study.run(**keys)
    times, curves = Recording(run).der_curves("bess-3")
    assert times.tolist() == list(range(START, START + 45)) and curves["p_w"].min() < -1000
    np.testing.assert_allclose(curves["p_w"], powers(run, "bess-3"))
    np.testing.assert_allclose(curves["soc"], powers(run, "bess-3", "soc"))


def test_the_step_in_which_a_derms_crashed_is_kept(study):
    run = study.run(der_sources=[{"type": "batteries", "at": "671"}], derms=scripted(study, "{} if t < 3 else 1 / 0"))
    assert Recording(run).times[-1] == run.checks[0].figures["failed_at"] == START + 3


def test_a_folder_with_no_record_says_why(study):
    with pytest.raises(NotRecorded, match="the scenario has no DERMS"):
        Recording(study.run())
    with pytest.raises(NotRecorded, match="an earlier release"):
        Recording(me.load_run(ROOT / "tests/releases/r44898d4/service"))

"""Noise and bias on links, against their settings and against the same run with none; and the path `elements`."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from me.clock import Clock
from me.derms.links.link import Link
from me.derms.links.measured_paths import TelemetryPath
from me.derms.links.settings import MEASURED_PATHS, LinkSettings
from me.derms.snapshot import Telemetry
from me.randomness import random_stream
from tests.derms.test_elements import watched
from tests.scenarios import IEEE13, START, closed_loop, scripted

CHANNELS = 20_000
SOURCES = [
    {"type": "batteries", "name": "full", "count": 8, "at": "675", "soc": 1},
    {"type": "pv", "at": "652"},
    {"type": "ev_chargers", "at": "611"},
    {"type": "water_heaters", "at": "611"},
]


def link(channels=CHANNELS, **keys):
    settings, clock = LinkSettings(path="x", **keys), Clock(0, 1, 10, 1)
    return Link(settings, np.ones(channels, bool), clock, lambda *use: random_stream(0, *use))


def seen(study, *links, **keys):
    """Each key and array of the observations, as an array whose first axis is the step."""
    usual = {"der_sources": SOURCES, "model__topology": IEEE13 / "topology.xml", "simulation__duration": 8}
    run, site, observations = watched(study, links=list(links), **usual | keys)
    arrays = {key: np.array([each[key] for each in observations]) for key in observations[0] if key != "services"}
    return SimpleNamespace(run=run, site=site, **arrays)


def test_the_errors_have_the_spread_that_was_set_and_are_independent():
    noise = link(noise=0.02, noise_w=30, bias=0.05).noise
    truth = np.tile([2000.0, 0, 1], (CHANNELS, 1))
    first, second = (noise.added_to(truth, time, [True, True, False]) for time in (0, 1))
    spread = np.array([math.hypot(40, 30), 30, 0.02])
    assert (np.abs(first.mean(axis=0) - [2100, 0, 1.05]) < 4 * spread / math.sqrt(CHANNELS)).all()
    assert first.std(axis=0) == pytest.approx(spread, rel=0.02)
    assert np.abs(np.corrcoef(np.hstack([first, second]).T) - np.eye(6)).max() < 4 / math.sqrt(CHANNELS)


def test_each_meter_draws_its_bias_from_the_range_and_keeps_it():
    noise, truth = link(bias=[-0.01, 0.03]).noise, np.ones((CHANNELS, 2))
    read = noise.added_to(truth, 0, True)
    assert np.quantile(read, [0, 0.25, 0.5, 1]) == pytest.approx([0.99, 1, 1.01, 1.03], abs=5e-4)
    assert (read[:, 0] == read[:, 1]).all() and (read == noise.added_to(truth, 5, True)).all()


def test_a_bias_scales_each_measured_value_and_nothing_else(study):
    true, read = seen(study), seen(study, *({"path": path, "bias": -0.25} for path in MEASURED_PATHS))
    measured = "p_w q_var soc temperature_c available_w needed_wh voltage_pu customer_p_w customer_q_var"
    for name in (*measured.split(), "element_p_w", "element_q_var", "element_loading"):
        np.testing.assert_allclose(getattr(read, name), 0.75 * getattr(true, name), rtol=1e-12, err_msg=name)
    assert read.feeder_head[3]["A"].q_var == pytest.approx(0.75 * true.feeder_head[3]["A"].q_var)
    for name in ("min_p_w", "max_p_w", "own_p_w", "online", "departs", "measured_at", "age_s", "element_age_s"):
        np.testing.assert_array_equal(getattr(read, name), getattr(true, name), err_msg=name)
    assert read.site == true.site
    for table in ("voltages", "feeder_head", "ders", "branches", "groups", "fleets"):
        assert getattr(read.run, table).equals(getattr(true.run, table))


def test_heavy_noise_makes_no_impossible_value(study):
    read = seen(study, *({"path": path, "noise": 0.9, "noise_w": 1e5} for path in MEASURED_PATHS))
    assert (np.nanmin(read.soc), np.nanmax(read.soc)) == (0, 1) and len(np.unique(read.soc[:, :8])) > 10
    for name in ("voltage_pu", "element_loading", "available_w", "needed_wh"):
        assert np.nanmin(getattr(read, name)) >= 0
    assert np.nanmax(read.voltage_pu) < 6 and (read.min_p_w <= read.max_p_w).all()


def test_a_value_that_is_held_keeps_its_error_and_a_new_one_has_another(study):
    slow = [{"path": path, "noise": 0.01, "interval": 3} for path in ("telemetry", "customers")]
    each_measurement = [{"path": path, "noise": 0.01} for path in ("measurements", "elements")]
    read = seen(study, *slow, *each_measurement, simulation__measurement_interval=3)

    def changes(values):
        return [step for step in range(2, 8) if values[step] != values[step - 1]]

    assert changes(read.temperature_c[:, -1]) == changes(read.customer_p_w[:, 0]) == [3, 6]
    assert changes(read.voltage_pu[:, 0]) == changes(read.element_p_w[:, 0]) == [4, 7]


def test_a_device_that_does_not_answer_keeps_its_error():
    path = TelemetryPath([link(2, noise=0.1)])
    state = Telemetry([(slice(2), {"stale": np.array([0.0, 1.0])})], np.full(2, 1000 + 0j), np.ones(2, bool))
    first, second = (path.carry(step, step, state).drawn for step in (0, 1))
    assert (first == second).tolist() == [False, True]


@pytest.mark.long
def test_noise_repeats_with_the_seed_and_changes_no_other_draw(study):
    lossy = {"path": "elements", "delay": [0, 3], "drop": 0.3}
    true, read, again = (seen(study, lossy | keys) for keys in ({}, {"noise": 0.01}, {"noise": 0.01}))
    np.testing.assert_array_equal(read.element_p_w, again.element_p_w)
    np.testing.assert_array_equal(read.element_age_s, true.element_age_s)
    assert read.run.links.equals(true.run.links)
    assert np.nanstd(read.element_loading / true.element_loading) == pytest.approx(0.01, rel=0.3)
    other = seen(study, lossy | {"noise": 0.01, "delay": 0, "drop": 0}, simulation__seed=1)
    assert not np.isin(other.element_p_w, read.element_p_w).any()


def test_an_elements_error_does_not_depend_on_what_the_derms_has_read_before(study):
    noisy = {"path": "elements", "noise": 0.01}
    once = scripted(study, "site.log('c', {'p_w': o.arrays.element_p_w[0]}) if t == 5 else None")
    run = study.run(derms=once, links=[noisy], der_sources=SOURCES)
    assert run.traces.value.item() == pytest.approx(seen(study, noisy).element_p_w[5, 0], rel=1e-6)


@pytest.mark.parametrize(
    "impaired",
    [
        {"delay": 2},
        {"delay": [0, 3], "drop": 0.3, "overtaken": "accept"},
        {"interval": 3},
        {"outage": {"windows": [[3, 6]]}},
    ],
)
def test_an_element_behind_a_link_has_the_true_flow_of_its_age(study, impaired):
    sources = study.replay(ramp=("675", {second: 1e5 * second for second in range(8)}))
    true = seen(study, der_sources=sources)
    late = seen(study, {"path": "elements"} | impaired, der_sources=sources)
    steps, elements = np.nonzero(~np.isnan(late.element_age_s))
    then = steps + 1 - late.element_age_s[steps, elements].astype(int)  # the first step that shows that measurement
    assert (late.element_p_w[steps, elements] == true.element_p_w[then, elements]).all()
    assert (steps - then).max() >= 2 and np.isnan(late.element_p_w).sum() == np.isnan(late.element_age_s).sum()
    for step in range(8):
        ages_s = dict(zip(late.site["elements"], late.element_age_s[step].tolist(), strict=True))
        assert late.ages_s[step].get("elements", {}) == {name: ages_s[name] for name in late.elements[step]}


@pytest.mark.parametrize(
    ("keys", "chosen"),
    [
        ({"group": "lateral"}, {"line.671-684", "line.684-611", "line.684-652"}),
        ({"group": "lateral", "phase": "A"}, {"line.671-684", "line.684-652"}),
    ],
)
def test_a_group_takes_in_the_elements_that_end_on_its_buses(study, keys, chosen):
    groups = {"lateral": {"below": "671-684"}}
    read = seen(study, {"path": "elements", "drop": 1} | keys, model__groups=groups)
    assert set(read.site["elements"]) - set(read.elements[-1]) == chosen


def test_noise_acts_only_on_the_channels_that_the_link_has(study):
    true, read = seen(study), seen(study, {"path": "measurements", "table": "feeder_head", "phase": "B", "noise_w": 9})
    np.testing.assert_array_equal(read.voltage_pu, true.voltage_pu)
    assert [phase for phase in "ABC" if read.feeder_head[2][phase] != true.feeder_head[2][phase]] == ["B"]


def test_a_customers_meter_has_its_age(study):
    true, late = seen(study), seen(study, {"path": "customers", "delay": 2})
    assert (true.customer_age_s == 0).all() and (late.customer_age_s[2:] == 2).all()
    assert np.isnan(late.customer_age_s[:2]).all() and (late.customer_p_w[2:] == true.customer_p_w[:-2]).all()


OWN = """
import me
class Own(me.DERMS):
    links = ("elements",)
    def start(self, site):
        self.site, self.path = site, site.link("elements", [0])
    def step(self, observation):
        self.path.send([1])
        assert not self.path.receive().fresh.any() and (observation.elements or observation.measured_at is None)
"""


def test_a_derms_may_keep_an_own_path_of_the_name_elements(study):
    study.write("own.py", OWN)
    keys = {"derms": {"type": "own.py:Own"}, "der_sources": SOURCES}
    assert study.run(**keys, links=[{"path": "elements", "drop": 1}]).passed
    assert "own path elements carries none" in study.input_error(**keys, links=[{"path": "elements", "bias": 0.1}])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"path": "commands", "noise": 0.1}, "key links.0: noise and bias are for measurements, and the path commands"),
        ({"path": "services", "noise_w": 5, "bias": [0, 0.1]}, "Remove `noise_w` and `bias`."),
        ({"path": "measurements", "table": "voltages", "noise_w": 5}, "`noise_w` is for powers"),
        ({"noise": 1}, "key links.0.noise"),
        ({"noise": -0.1}, "key links.0.noise"),
        ({"noise_w": math.inf}, "key links.0.noise_w"),
        ({"bias": -1}, "key links.0.bias"),
        ({"bias": [0.02, -0.02]}, "runs backward"),
        ({"bias": [0.02]}, "as in [-0.01, 0.01]"),
    ],
)
def test_bad_noise_is_one_input_error(study, keys, message):
    keys = closed_loop(study, links=[{"path": "telemetry"} | keys], simulation={"start_time": START, "duration": 160})
    assert message in study.input_error(**keys)

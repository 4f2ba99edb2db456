"""Checks on limits see every measurement and say who is to blame, and each run has its figures of outcome."""

import pytest

from tests.scenarios import START, TWO_BUSES, bare_opendss, closed_loop, head_power, scripted, two_buses

CHECKS = [
    {"type": "voltage", "min_pu": 0.995},
    {"type": "loading", "max_loading": 0.5},
    {"type": "feeder_head", "max_p_w": {"A": 1e7, "B": 2e5, "C": 2.1e5}},
]


def surges(study, **keys):
    """A mill draws 1.5 MW for 3 s, and later the DERMS does for 4 s."""
    sources = study.replay(mill=("end", {0: 0, 2: 1.5e6, 5: 0}))
    sources.append({"type": "batteries", "name": "bess", "at": "end", "rated_w": 2e6, "capacity_wh": 1e6})
    derms = scripted(study, "fleet('bess', 1.5e6 if 12 <= t < 16 else None)")
    return study.run(**two_buses(study, der_sources=sources, derms=derms, checks=CHECKS) | keys)


def _near(figure):
    return pytest.approx(figure) if isinstance(figure, float) else figure


def test_a_verdict_says_what_it_would_have_been_with_no_derms(study):
    for check in surges(study).checks:
        assert (check.figures["outside_s"], check.figures["outside_with_no_derms_s"]) == (7, 3)
        assert "With no DERMS it would have been outside for 3 s" in check.reason


def test_a_thinned_log_changes_no_verdict(study):
    thinned = surges(study, log={"intervals": dict.fromkeys(["voltages", "branches", "feeder_head"], 10)})
    assert set(thinned.voltages.time) == set(thinned.feeder_head.time) == {START, START + 10}
    for ours, whole in zip(thinned.checks, surges(study, log__exact=True).checks, strict=True):
        same = [key for key in whole.figures if key != "nodes_outside"]
        same = [key for key in same if not key.endswith("_at") or key == "failed_at"]  # the phases are alike
        assert [ours.figures[key] for key in same] == [_near(whole.figures[key]) for key in same]


@pytest.mark.parametrize(("recovery", "outside_s"), [(0, 4), (3, 1), (4, 0)])
def test_a_limit_can_allow_a_time_to_recover(study, recovery, outside_s):
    step = [{"type": "load", "time": 5, "duration": 4, "scale": 3}]
    check = {"type": "feeder_head", "max_p_w": 2e5, "recovery_time": recovery}
    assert study.run(**two_buses(study, disturbances=step, checks=[check])).checks[0].figures["outside_s"] == outside_s


def test_losses_are_what_the_head_draws_beyond_the_load(study):
    run = study.run(**two_buses(study, duration=36))
    assert run.summary["outcome"]["losses_wh"] == pytest.approx((head_power(run)[0].real - 300e3) / 100, rel=0.02)
    assert run.summary["outcome"]["losses_wh"] == pytest.approx(bare_opendss("small.dss").Losses().real / 100, rel=1e-3)


def test_curtailed_energy_and_moves_follow_from_what_was_done(study):
    pv = {"type": "pv", "count": 2, "at": "675", "profile": study.write("sun.csv", f"Time,share\n{START},0.8\n")}
    moves = [{"type": "capacitor", "time": at, "element": "611", "position": to} for at, to in ((10, 0), (20, 1))]
    moves += [{"type": "tap", "time": at, "element": "reg_a", "position": to} for at, to in ((0, 9), (10, 6))]
    derms = scripted(study, "fleet('pv', -2000 if t < 12 else None)")
    run = study.run(der_sources=[pv], derms=derms, disturbances=moves, simulation__duration=24)
    outcome = run.summary["outcome"]
    assert (outcome["tap_moves"], outcome["capacitor_moves"]) == (3, 2)
    assert outcome["curtailed_wh"] == pytest.approx((8000 - 2000) * 12 / 3600)
    assert "Energy curtailed</th><td>20 Wh" in (run.folder / "report.html").read_text()


@pytest.mark.long
def test_a_run_that_no_check_looks_at_is_not_called_passed(study):
    result = study.me("run", "--config", study.scenario(**closed_loop(study, checks=[])), "--junit", "junit.xml")
    assert result.returncode == 0 and "passed" not in result.stdout
    assert "ran, and nothing was judged" in result.stdout and "service1 not judged" in result.stdout
    assert "<skipped" in (study.folder / "junit.xml").read_text()


@pytest.mark.parametrize(
    ("shunt", "loss_w"),
    [
        ("Reactor.r bus1=head kv=12.47 kvar=300 rp=10000", 12470**2 / 10000),
        ("Reactor.r bus1=head.2 phases=1 r=5000 x=0", 7200**2 / 5000),
        ("Capacitor.c bus1=head kv=12.47 kvar=300 r=10", (300e3 / 12470) ** 2 * 10),
        ("Reactor.r bus1=head r=5000 x=0 enabled=no", 0),
    ],
)
def test_losses_include_those_of_shunt_elements(study, shunt, loss_w):
    feeder = study.write("shunt.dss", f"{TWO_BUSES}New {shunt}")
    run = study.run(model__feeder=feeder, simulation__duration=3)
    line_w = (300e3**2 + 100e3**2) / 12470**2
    assert run.summary["outcome"]["losses_wh"] * 1200 == pytest.approx(line_w + loss_w, rel=0.01)

"""On a street of six homes, whose solar roofs push it above 1.03 pu and feed back about 13 kW on each phase."""

import runpy

import numpy as np
import pytest

import me
from tests.scenarios import ROOT, START, at, bands_xml, powers

CAMPAIGN = ROOT / "config" / "rt_opf"
HOMES = [f"home{number}" for number in range(6)]
STREET = "\n".join(
    [
        "New Circuit.street bus1=head basekv=12.47 pu=1.025 mvasc3=20 mvasc1=20",
        *(
            f"New Transformer.t{n} phases=1 windings=3 buses=[head.{n + 1} pole{n}.1.0 pole{n}.0.2] "
            "kvs=[7.2 0.12 0.12] kvas=[50 50 50] %rs=[0.6 1.2 1.2] xhl=2.04 xht=2.04 xlt=1.36"
            for n in range(3)
        ),
        *(
            f"New Line.{home} bus1=pole{n % 3}.1.2 bus2={home}.1.2 phases=2 r1=0.02 x1=0.01 r0=0.02 x0=0.01 length=1\n"
            f"New Load.{home} bus1={home}.1.2 phases=2 kv=0.208 kw=2 pf=0.95 vmaxpu=1.2"
            for n, home in enumerate(HOMES)
        ),
        "Set VoltageBases=[12.47 0.2078]\nCalcVoltageBases",
    ]
)
EXPORT = {"min_power": -18_000, "max_power": -17_000}


def street(study, bands=(EXPORT,), duration=600, derms=(), **keys):
    """The defaults suit 54 homes on a phase. For two, the band's step size and the leak are scaled by 27."""
    sun = study.write("sun.csv", "Time,factor\n00:00,0.85\n")
    settings = {
        "type": "rt_opf",
        "step_sizes": {"band": 270},
        "leak": dict.fromkeys(("voltage", "band"), 1e-5 / 27),
    } | dict(derms)
    usual = {
        "model__feeder": study.write("street.dss", STREET),
        "simulation": {"start_time": START, "duration": duration, "timestep": 2},
        "der_sources": [
            {"type": "pv", "count": 6, "at": HOMES, "rated_w": [9000, 11_000], "profile": sun},
            {"type": "batteries", "count": 6, "at": HOMES, "capacity_wh": 1e12, "soc": [0.4, 0.6]},
        ],
        "grid_operator": {"schedule": study.write("bands.xml", bands_xml(*bands))},
        "derms": settings,
        "checks": [
            {"type": "feeder_head", "posted": True, "response_time": 240, "margin_w": 200},
            {"type": "voltage", "at": HOMES, "max_pu": 1.0305, "after": 240},
        ],
        "log": {"tables": ["voltages", "feeder_head", "ders"]},
    }
    return usual | keys


def trace(run, chart, name):
    rows = run.traces[run.traces.chart.str.startswith(chart) & (run.traces.name == name)]
    return rows.set_index(rows.time - START).value


def is_finite(run):
    return np.isfinite(run.ders[["p_w", "q_var"]]).all(axis=None) and np.isfinite(run.traces.value).all()


@pytest.mark.long
def test_tuned_and_constant_step_sizes_end_within_one_percent_of_an_independent_optimiser(study):
    runs = [study.run(**street(study, derms={"tuning": {"enabled": on}}, duration=900)) for on in (True, False)]
    problem = runpy.run_path(CAMPAIGN / "optimum.py")["Problem"](runs[0])
    least = problem.least_cost()
    for run, tuned in zip(runs, (True, False), strict=True):
        assert run.passed, run.checks
        assert run.warnings == []
        assert problem.cost_of(run) == pytest.approx(least, rel=0.01)
        assert trace(run, "Cost", "total").iloc[-1] == pytest.approx(problem.cost_of(run), rel=1e-3)
        assert (trace(run, "Step size", "voltage").nunique() > 1) == tuned
    assert "Duals of the band" in (runs[0].folder / "report.html").read_text()
    assert [check.passed for check in study.run(**street(study) | {"derms": None}).checks] == [False, False]


def test_a_band_that_cannot_be_met_fails_its_check_and_is_forgotten_when_it_ends(study):
    bands = [{"max_power": -1e6, "interval_duration": 600}]
    run = study.run(**street(study, bands, duration=900))
    assert not run.checks[0].passed
    assert is_finite(run)
    assert powers(run, "battery-1")[290] == -5000
    assert abs(powers(run, "battery-1")[-1]) < 2500
    assert trace(run, "Duals of the band", "A").iloc[-1] == 0


def test_measurements_that_stop_leave_the_duals_where_they_were(study):
    links = [{"path": "measurements", "outage": {"windows": [[10, 400]]}}]
    run = study.run(**street(study, duration=400, links=links))
    assert is_finite(run)
    assert not run.passed
    for duals in (trace(run, "Duals of the band", "A"), trace(run, "Duals of the voltage", "upper")):
        assert duals[10] == duals[390] > 0


@pytest.mark.long
def test_with_one_phase_never_measured_the_others_are_held(study):
    run = study.run(**street(study, links=[{"path": "measurements", "table": "feeder_head", "phase": "B", "drop": 1}]))
    assert is_finite(run)
    assert run.checks[0].figures["worst_phase"] == "B"
    assert at(run.feeder_head, 598).p_w.between(-18_200, -16_800).tolist() == [True, False, True]


def test_with_nothing_to_do_it_stands_still(study):
    run = study.run(**street(study, (), 60, {"max_pu": 1.1, "costs": {"regularization": 0}}, checks=[]))
    assert is_finite(run)
    assert np.ptp(powers(run, "pv-1")) < 1e-9
    assert set(trace(run, "Step size", "voltage")) == {5000}


def test_it_runs_with_no_der_that_it_can_steer(study):
    assert study.run(derms={"type": "rt_opf"}, der_sources=[{"type": "water_heaters", "at": "675"}]).passed


def test_each_part_keeps_its_own_period_and_the_gradients_cross_their_link(study):
    derms, links = {"coordinator_period": 20, "local_period": 6}, [{"path": "gradients", "delay": 30}]
    run = study.run(**street(study, duration=100, derms=derms, links=links))
    assert (run.links.time[run.links.sent > 0] - START).tolist() == [20, 40, 60, 80]
    assert (2 * np.flatnonzero(np.diff(powers(run, "battery-1"))) + 2).tolist() == list(range(6, 100, 6))
    assert 2 * np.flatnonzero(powers(run, "pv-1", "q_var"))[0] == 54


def test_a_connection_limit_and_a_chargers_least_power_hold_in_a_run(study):
    keys = street(study, [{"max_power": -1e5}], 120, {"connection_w": 7000, "max_pu": 1.1})
    car = {"type": "ev_chargers", "at": "home0", "arrival": "17:59", "departure": "06:00"}
    ders = at(study.run(**keys | {"der_sources": [*keys["der_sources"], car]}).ders, 118)
    assert ders.groupby("bus", observed=True).p_w.sum().tolist() == pytest.approx([-7000] * 6)
    assert ders.p_w.iloc[-1] >= 1680


def test_a_connection_limit_holds_while_the_batteries_are_offline(study):
    outage = [{"type": "offline", "time": 60, "ders": "battery"}]
    run = study.run(**street(study, [{"max_power": -1e5}], 120, {"connection_w": 5000}, disturbances=outage))
    assert at(run.ders, 118).groupby("bus", observed=True).p_w.sum().min() == pytest.approx(-5000)


@pytest.mark.parametrize(
    ("settings", "told"),
    [
        ({"min_pu": 1.04}, "key derms: min_pu, 1.04, is not below max_pu, 1.03. Swap them."),
        ({"step_sizes": {"local": 0}}, "key derms.step_sizes.local: "),
        ({"tuning": {"increase": 0.9}}, "key derms.tuning.increase: "),
        ({"tuning": {"decrease": {"band": 1.5}}}, "key derms.tuning.decrease.band: "),
        ({"tuning": {"low": 0.95}}, "key derms.tuning: low, 0.95, is above high, 0.9. Swap them."),
        ({"coordinator_period": 0}, "key derms.coordinator_period: "),
        ({"leak": {"band": 0}}, "key derms.leak.band: "),
        ({"costs": {"batery": 1}}, 'Did you mean "battery"?'),
    ],
)
def test_settings_out_of_range_are_refused(study, settings, told):
    assert told in study.input_error(derms={"type": "rt_opf"} | settings)


@pytest.mark.long
def test_the_test_bed_is_held_in_its_band_and_bounds_and_is_not_without_a_derms(study):
    short = {"simulation.duration": "6min", "checks.0.allowed_outside": 0, "checks.1.allowed_outside": 0}
    run = me.run(CAMPAIGN / "step_changes.yaml", overrides=short)
    assert run.passed, run.checks
    assert len(run.voltages) == 2002 * 180
    assert run.ders.bus.nunique() == 163
    unaided = me.run(CAMPAIGN / "step_changes.yaml", overrides=short | {"derms": None})
    assert [check.passed for check in unaided.checks] == [False, False]


@pytest.mark.parametrize(
    ("script", "folder"), [(ROOT / "models/solar_homes/generate.py", ""), (CAMPAIGN / "generate.py", "input")]
)
def test_the_generated_files_are_what_their_script_writes(script, folder):
    for name, content in runpy.run_path(script)["files"]().items():
        assert (script.parent / folder / name).read_text() == content, name

"""Runs that fail in every way that a check knows, and what the chart behind each verdict must show.

Each function gives a run, and a `Shown` by the name of a verdict. The values follow from the scenario.
"""

import shutil
from typing import Any, NamedTuple

from me.devices.packets import ESTIMATED, SOC_CHART, TRUE
from tests.checks import homes, two_groups
from tests.components.test_frequency import EXTERNAL, INTERNAL, regulated
from tests.components.test_market import DIESEL, market
from tests.core.test_own_parts import VARS, WHEELS
from tests.scenarios import ROOT, START, closed_loop, scripted, two_buses


class Shown(NamedTuple):
    """A phrase of the reason, and the value of some lines at a second of the run: by default, that of the failure."""

    says: str
    lines: dict[str, Any]
    second: float | None = None


def _batteries(study, watts, *services, duration=240, **keys):
    """`watts` is what group-1 draws at the second t."""
    derms, clock = scripted(study, f"fleet('bess', {watts})"), {"start_time": START, "duration": duration}
    return study.run(**closed_loop(study, *services, derms=derms, simulation=clock, **keys))


def changes_of_power(study):
    """Each service asks for 20 kW less for 120 s, and they are 400 s apart."""
    ways = [
        "-20000 * (45 <= s < 120)",
        "-15000 * (s < 120)",
        "-26000 * (s < 120)",
        "-20000 * (s < 120) - 15000 * (s == 5)",
        "-20000 * (s < 170)",
        "-20000 * (s < 120) + 16000 * (200 <= s < 210)",
        "-20000 * (s < 120)",
    ]
    watts = f"(lambda s: [{', '.join(ways)}][int(t - 30) // 400])((t - 30) % 400) * (30 <= t < 2800)"
    services = [{"begins": 30 + 400 * turn, "duration": 120, "notice": 5} for turn in range(len(ways))]
    services = [{"type": "power_change", "group": 1, "power_w": -20000} | each for each in services]
    checks = [{"type": "service", "max_rebound": 0.5}, {"type": "service", "tolerance": 0.3, "services": "service2"}]
    return _batteries(study, watts, duration=2800, grid_operator={"services": services}, checks=checks), {
        "service1": Shown("was late", {"delivered": 0, "": -18}),
        "service2": Shown("fell short", {"delivered": -15, "": -18}),
        "service2 2": Shown("held it", {"delivered": -15, "": -14}, 500),
        "service3": Shown("overshot", {"delivered": -26, "tolerance": -22}),
        "service4": Shown("overshot on its way", {"delivered": -35, "limit on its way": -30}),
        "service5": Shown("did not let go", {"delivered": -20, "limit once let go": -2}),
        "service6": Shown("rebounded", {"delivered": 16, "limit of the rebound": 10}),
        "service7": Shown("and let go", {"delivered": -20, "": -18, "tolerance": -22}, 2500),
    }


def a_service_taken_up_again_hours_later(study):
    derms = scripted(study, "fleet('bess', -20000 * (30 <= t < 150 or t >= 9000))")
    clock = {"start_time": START, "duration": 12000, "timestep": 10, "measurement_interval": 60}
    run = study.run(**closed_loop(study, derms=derms, simulation=clock))
    return run, {"service1": Shown("did not let go", {"delivered": -20, "limit once let go": -2})}


def ahead_of_a_ramp_hidden_cancelled_and_early(study):
    change = {"type": "power_change", "group": 1, "power_w": -20000, "duration": 120, "notice": 5}
    services = [
        change | {"begins": 30, "ramp_w_per_s": 200},
        change | {"begins": 300, "duration": 400},
        change | {"begins": 450, "power_w": -1500},
        change | {"begins": 900, "notice": 100, "cancelled": 820},
    ]
    watts = "-20000 * (30 <= t < 150 or 300 <= t < 700 or 900 <= t < 1020) - 6000 * (260 <= t < 300)"
    checks = [{"type": "service"}, {"type": "side_effects", "max_change_w": 1000}]
    return _batteries(study, watts, duration=1100, grid_operator={"services": services}, checks=checks), {
        "service1": Shown("overshot its ramp", {"delivered": -20, "limit on its ramp": -2}),
        "service3": Shown("beside the group's larger", {"mean delivered": -20, "limit of the mean": -20.75}),
        "service4": Shown("cancelled before its window", {"mean delivered": -20, "limit of the mean": -10}),
        "side_effects": Shown("it moved", {"all zones, mean size over 30 s": 6, "limit of the mean": 1}, 290),
    }


def reactive_power_and_wear(study):
    checks = [
        {"type": "service"},
        {"type": "side_effects", "name": "switched", "max_change_w": 1e6, "max_change_var": 1e6, "max_switchings": 1},
        {"type": "side_effects", "name": "refused", "max_change_w": 1e6, "max_change_var": 1e6, "max_refused": 1},
        {"type": "side_effects", "name": "vars", "max_change_w": 1e6, "max_change_var": 100},
    ]
    answer = "tell('bess', q_var=1000) | tell('bess-1', 10 <= t < 30, p_w=900) | tell('bess-1', t >= 450, q_var=700)"
    answer += " | ({'nobody': {'p_w': 1}} if t in (40, 50, 60) else {})"
    asked = two_groups.asked("reactive_change")
    return two_groups.run_with(study, answer, asked, der_sources=[two_groups.batteries()], checks=checks), {
        "service1": Shown("fell short", {"delivered": 2, "": 3.6}),
        "switched": Shown("wore a DER", {"bess-1": 2, "at most: 1": 1}),
        "refused": Shown("were refused", {"refused": 3, "at most": 1}, 100),
        "vars": Shown("changed reactive", {"all zones, mean size over 30 s": 0.7, "limit of the mean": 0.1}, 500),
    }


def signals(study):
    """The signal steps between 20 kW and 10 kW less each minute, and the group gives 4 kW too little."""
    rows = "".join(f"{START + second},{-20000 if second // 60 % 2 else -10000}\n" for second in range(0, 601, 60))
    operator = {"signals": [{"group": 1, "path": study.write("signal.csv", f"time,p_w\n{rows}")}]}
    lax = {"type": "tracking", "max_rms_w": 9000, "min_score": 0}
    checks = [
        lax | {"name": "rms", "max_rms_w": 1000},
        lax | {"name": "score", "min_score": 0.99},
        lax | {"name": "steps", "tolerance": 0.1},
        lax | {"name": "holds"},
    ]
    watts = "-16000 if t // 60 % 2 and t < 600 else -6000"
    return _batteries(study, watts, duration=800, grid_operator=operator, checks=checks), {
        "rms": Shown("did not follow", {"its RMS": 4, "limit of the RMS": 1}),
        "score": Shown("did not follow", {"precision": 1 - 4 / 15, "least score: 0.99": 0.99}),
        "steps": Shown("left the signal", {"delivered": -6, "tolerance": -8}, 170),
        "holds": Shown("did not let go", {"delivered": -6, "limit once let go": -0.1 * 250**0.5}),
    }


def export_limits(study):
    """With no command the home ash exports 4.5 kW, and the three homes 11.5 kW."""
    services = [homes.limit(begins=10 + 200 * turn) for turn in range(3)]
    services.append(homes.limit("flow_limit", begins=610, element="trunk", min_p_w=-4000))
    answer = "None if t < 200 else cap(0, 210 <= t < 270) if t < 400 else follow(1500, 410 <= t < 500)"
    checks = [{"type": "service", "response_time": 10}, {"type": "service", "response_time": 30, "name": "slow"}]
    return homes.street(study, answer, *services, duration=700, checks=checks), {
        "service1": Shown("too much", {"the worst meter at each step": 4.5, "its limit": 1.5}),
        "service2": Shown("held back far more", {"needless": 100, "at most: 60": 60}),
        "service3": Shown("did not let go", {"still held back, at most": 3, "limit once let go": 0}),
        "slow, service3": Shown("kept the limit", {"the worst meter at each step": 1.5, "its limit": 1.5}, 450),
        "service4": Shown("below min_p_w", {"measured": -11.5, "at least": -4}),
    }


def each_der(study):
    kinds = ("generation_limit", "generation_limit", "disconnect", "volt_var", "generation_limit")
    services = [two_groups.asked(kind, begins=120 + 600 * turn) for turn, kind in enumerate(kinds)]
    answer = "tell('pv-1', min_p_w=-2000) | tell('pv-', 720 <= t < 960, min_p_w=0)"
    answer += " | tell('pv-1', 1320 <= t < 1560, connected=False) | tell('pv-1', 1920 <= t < 2160, volt_var=CURVE)"
    answer += " | tell('pv-', t >= 2520, min_p_w=-2000)"
    return two_groups.run_with(study, answer, *services, duration=3000, der_sources=[_sun_all_day(study)]), {
        "service1": Shown("too much", {"the highest DER": 100, "asked": 40}),
        "service2": Shown("held back far more", {"needless": 100, "at most: 25": 25}),
        "service3": Shown("went on with", {"the highest DER": 100, "asked": 0}),
        "service4": Shown("missed the curve", {"those that did not, also at their worst": 0, "the curve": 44}),
        "service5": Shown("did not let go", {"a DER still held": 60, "limit once let go": 0}),
    }


def _sun_all_day(study):
    return two_groups.pv(study, shares={0: 1, 10000: 1})


def the_feeder_between_two_rows_of_the_log(study):
    """For one second, 3 MW more are drawn through 1 + 2j Ω and a line that is rated for 100 A."""
    checks = [
        {"type": "voltage", "at": "head", "min_pu": 0.9},
        {"type": "voltage", "ignore": "head", "min_pu": 0.99, "after": 10},
        {"type": "loading", "max_loading": 2},
        {"type": "loading", "max_loading": 0.5},
        {"type": "feeder_head", "max_p_w": 2e6},
        {"type": "feeder_head", "max_p_w": {"B": 5e5}, "margin_w": 1e4},
    ]
    log = {"intervals": dict.fromkeys(("voltages", "branches", "feeder_head"), 60)}
    spike = study.replay(spike=("end", {0: 0, 77: 3e6, 78: 0}))
    pu = 1 - (3.3e6 * 1 + 1e5 * 2) / 12470**2 - 0.0014  # the last is of the second order
    amperes = 3.3e6 / (3**0.5 * 12470 * pu)
    kw = 1100 + amperes**2 / 1e3
    return study.run(**two_buses(study, 200, der_sources=spike, checks=checks, log=log)), {
        "voltage": Shown("stayed within", {"lowest": 1, "limit, 0.9": 0.9}, 77),
        "voltage 2": Shown("left 0.99", {"lowest": pu, "limit, 0.99": 0.99}),
        "loading": Shown("stayed within", {"highest": amperes, "limit": 200}, 77),
        "loading 2": Shown("left 0 to 50%", {"highest": amperes, "limit": 50}),
        "feeder_head": Shown("stayed in its band", {"phase A": kw, "A, at most": 2000}, 77),
        "feeder_head 2": Shown("left the band", {"phase B": kw, "B, at most": 510}),
    }


def frequency(study):
    checks = [{"type": "frequency", "max_deviation_hz": each, "max_tie_w": 1e6, "after": 500} for each in (0.005, 0.1)]
    offset_hz = -10e6 / (INTERNAL + EXTERNAL)
    return study.run(**regulated(study, frequency={"gain": 0}, checks=checks)), {
        "frequency": Shown("left", {"external area": 1e3 * offset_hz, "lower limit": -5}),
        "frequency 2": Shown("stayed within", {"internal area": 1e3 * offset_hz, "lower limit": -100}, 550),
        "tie line": Shown("left", {"internal area": -EXTERNAL * offset_hz / 1e6, "upper limit": 1}),
    }


def cost(study):
    """The diesel saves 100 per MWh on 0.01 MWh."""
    run = study.run(**market(study, [50, 200, 50], DIESEL, checks=[{"type": "cost", "min_saving": 3}]))
    return run, {"cost": Shown("must save more", {"in all, as judged": 1, "it must be above": 3}, 900)}


def comfort(study):
    """For 60 s, a battery of 1 kWh gives 3 kW from its reserve on."""
    battery = {"type": "batteries", "name": "bess", "at": "end", "capacity_wh": 1000, "efficiency": 1}
    keys = {"der_sources": [battery | {"soc": 0.5, "reserve": 0.5}], "checks": [{"type": "comfort"}]}
    run = study.run(**two_buses(study, 80, derms=scripted(study, "fleet('bess', -3000 * (10 <= t < 70))"), **keys))
    return run, {"comfort": Shown("under its reserve", {"bess-1": 5, "margin": 1})}


def estimate(study):
    derms = scripted(study, f"site.log({SOC_CHART!r}, {{{TRUE!r}: 50, {ESTIMATED!r}: 50 + 12 * (t == 3)}})")
    run = study.run(**two_buses(study, derms=derms, checks=[{"type": "estimate"}]))
    return run, {"estimate": Shown("at most 12.0 off", {"error": 12, "limit": 5})}


def matches_and_a_check_of_ones_own(study):
    table = "".join(f"{START + second},home,{1000 + 50 * (second == 7)}\n" for second in range(20))
    own = """
import me, pandas as pd
class Two(me.Check):
    def judge(self, run):
        late = me.Verdict(False, "too high", {"failed_at": run.summary["start_time"] + 9}, "late")
        return [me.Verdict(True, "fine", name="early"), late]
    def charts(self, run):
        times = run.summary["start_time"] + pd.RangeIndex(20)
        return [me.Chart("", "W", {"value": pd.Series(range(20), times) * n, "most": 20}) for n in (1, 3)]
"""
    study.write("two.py", own)
    checks = [{"type": "matches", "reference": study.write("is.csv", f"time,der,p_w\n{table}")}, {"type": "two.py:Two"}]
    return study.run(**two_buses(study, der_sources=study.replay(home=("end", {0: 1000, 99: 1000})), checks=checks)), {
        "matches": Shown("1 difference", {"the run less the reference": -50, "at least": -1.05}),
        "early": Shown("fine", {"value": 9, "most": 20}, 9),
        "late": Shown("too high", {"value": 27, "most": 20}),
    }


def a_kind_of_ones_own(study):
    shutil.copytree(ROOT / "tests/core/own_parts", study.folder / "parts")
    checks = [{"type": "service", "response_time": 2}]
    run = study.run(**two_buses(study, der_sources=[WHEELS], grid_operator={"services": [VARS]}, checks=checks))
    return run, {"service1": Shown("outside its bounds", {"measured": 0, "at least, with the tolerance": 1.8})}


def protocol(study):
    """It reports the findings as a protocol's own code does."""
    own = """
import me
from me.protocols.findings import ProtocolFindings
class Finds(me.Component):
    def prepare(self, context):
        context.simulation.tables.append("protocol_totals")
        self.start, self.findings = context.start_time, ProtocolFindings("own", context.simulation.edm.study.journal)
    def after_step(self, time):
        self.findings.add("schema", "client", "It lacks a field." if time - self.start in (4, 6) else None)
        self.findings.add("readings", "client", None)
    def finish(self, time):
        self.findings.write()
"""
    study.write("finds.py", own)
    return study.run(**two_buses(study, components=[{"type": "finds.py:Finds"}], checks=[{"type": "protocol"}])), {
        "schema": Shown("2 findings", {"its first finding": 1, "allowed": 0}),
        "readings": Shown("no finding", {"its findings": 0, "allowed": 0}, 10),
    }


def power_flow(study):
    run = study.run(**two_buses(study, der_sources=study.replay(big=("end", {0: 0, 2: 1e12, 3: 0}))))
    return run, {"power flow": Shown("did not solve", {"unsolved": 1, "allowed": 0})}


def derms(study):
    run = study.run(**two_buses(study, derms=scripted(study, "{} if t < 7 else 1 / 0")))
    return run, {"derms": Shown("ZeroDivisionError", {"done": 7, "planned": 20})}


ALL = [
    changes_of_power,
    a_service_taken_up_again_hours_later,
    ahead_of_a_ramp_hidden_cancelled_and_early,
    reactive_power_and_wear,
    signals,
    export_limits,
    each_der,
    a_kind_of_ones_own,
    the_feeder_between_two_rows_of_the_log,
    frequency,
    cost,
    comfort,
    estimate,
    matches_and_a_check_of_ones_own,
    protocol,
    power_flow,
    derms,
]

"""What a DERMS sees of the lines and transformers, against the branches table, bare OpenDSS and closed forms."""

import math
import pickle

import numpy as np
import pytest

import me
from me.derms import element_observer
from me.edm.embedded import flows
from me.edm.embedded.meters import Meters
from me.edm.interface import Measurement
from me.model.opendss.elements import Elements
from tests.scenarios import IEEE13, START, at, bare_opendss, scripted, two_buses

# It reads nothing until the run is over, so every value is worked out long after its solve.
WATCHER = """
import pickle, me
class Watcher(me.DERMS):
    def start(self, site):
        self.site, self.seen = site, []
    def step(self, observation):
        self.seen.append(observation)
    def close(self):
        site = self.site
        below = {name: site.below(name) for name in list(site.elements)[:50]}
        seen = [dict(each) | dict(each.arrays) for each in self.seen[::-1]][::-1]
        with open("seen.pickle", "wb") as file:
            pickle.dump((dict(site) | {"below": below}, seen), file)
"""

ODD = """\
New Circuit.odd bus1=head basekv=12.47 r1=0 x1=0.01 r0=0 x0=0.01
New Linecode.c r1=0.1 x1=0.2 r0=0.1 x0=0.2 c1=0 c0=0 normamps=200
New Line.backward bus1=a bus2=head linecode=c
New Line.unrated bus1=a bus2=b linecode=c normamps=0
New Transformer.rega phases=1 buses=[b.1 r.1] kvs=[7.2 7.2] kvas=[500 500] xhl=0.01
New Transformer.regb phases=1 buses=[r.2 b.2] kvs=[7.2 7.2] kvas=[500 500] xhl=0.01
New Transformer.regc phases=1 buses=[b.3 r.3] kvs=[7.2 7.2] kvas=[500 500] xhl=0.01
New Transformer.three windings=3 buses=[low r tertiary] kvs=[0.48 12.47 4.16] kvas=[500 500 500] %rs=[0 0 0]
New Transformer.pole phases=1 windings=3 buses=[a.2 home.1.0 home.0.2] kvs=[7.2 0.12 0.12] kvas=[25 25 25] %rs=[0 0 0]
New Transformer.turned phases=1 windings=3 buses=[barn.1.0 barn.0.2 a.3] kvs=[0.12 0.12 7.2] kvas=[25 25 25] %rs=[0 0 0]
New Transformer.across phases=1 buses=[a.1.2 shop.1] kvs=[12.47 0.24] kvas=[50 50] %rs=[0 0]
New Line.ring1 bus1=a bus2=x linecode=c
New Line.ring2 bus1=y bus2=x linecode=c
New Line.ring3 bus1=y bus2=a linecode=c
New Line.spur bus1=y bus2=z linecode=c
New Line.tie bus1=z bus2=head switch=yes enabled=no
New Line.gate bus1=dark bus2=x switch=yes
New Line.beyond bus1=dark bus2=darker linecode=c
New Load.low bus1=low kv=0.48 kw=90 kvar=0
New Load.tertiary bus1=tertiary kv=4.16 kw=30 kvar=0
New Load.home phases=1 bus1=home.1.2 kv=0.24 kw=10 kvar=0
New Load.barn phases=1 bus1=barn.1.2 kv=0.24 kw=7 kvar=0
New Load.shop phases=1 bus1=shop.1 kv=0.24 kw=22 kvar=0
New Load.z bus1=z kv=12.47 kw=60 kvar=15
Open Line.gate 2
Set VoltageBases=[12.47 4.16 0.48 0.416 0.208]
CalcVoltageBases
"""


def watched(study, **keys):
    """The run, its site and its observations, each of those with its arrays among its keys."""
    study.write("watcher.py", WATCHER)
    run = study.run(derms={"type": "watcher.py:Watcher"}, log__exact=True, **keys)
    assert run.passed, run.checks
    return run, *pickle.loads((study.folder / "seen.pickle").read_bytes())


def assert_as_in_the_table(run, site, observation):
    rows = at(run.branches, observation["measured_at"] - START).groupby("element", sort=False, observed=True)
    first_bus = {branch.element: branch.bus for branch in run.site.feeder.branches[::-1]}
    signs = np.array([1 if each.bus == first_bus[name] else -1 for name, each in site["elements"].items()])
    assert list(rows.p_w.sum().index) == list(site["elements"])
    assert observation["element_p_w"] == pytest.approx(signs * rows.p_w.sum().to_numpy(), rel=1e-6, abs=0.5)
    assert observation["element_q_var"] == pytest.approx(signs * rows.q_var.sum().to_numpy(), rel=1e-6, abs=0.5)
    assert observation["element_loading"] == pytest.approx(rows.loading.max().to_numpy(), abs=1e-5, nan_ok=True)


@pytest.fixture
def odd(study):
    return {"model__feeder": study.write("odd.dss", ODD), "simulation__duration": 3, "log__tables": []}


def test_each_element_has_its_source_side_whichever_way_it_is_written(study, odd):
    _, site, _ = watched(study, **odd)
    sides = {
        name.split(".")[1]: (each.bus, each.feeds, "".join(each.phases)) for name, each in site["elements"].items()
    }
    assert sides.pop("ring2") in (("x", ["y"], "ABC"), ("y", ["x"], "ABC"))
    assert sides == {
        "backward": ("head", ["a"], "ABC"),
        "unrated": ("a", ["b"], "ABC"),
        "rega": ("b", ["r"], "A"),
        "regb": ("b", ["r"], "B"),
        "regc": ("b", ["r"], "C"),
        "three": ("r", ["low", "tertiary"], "ABC"),
        "pole": ("a", ["home"], "B"),
        "turned": ("a", ["barn"], "C"),
        "across": ("a", ["shop"], "AB"),
        "ring1": ("a", ["x"], "ABC"),
        "ring3": ("a", ["y"], "ABC"),
        "spur": ("y", ["z"], "ABC"),
        "tie": ("head", [], "ABC"),
        "gate": ("x", [], "ABC"),
        "beyond": ("dark", [], "ABC"),
    }
    below = {name.split(".")[1]: set(buses) for name, buses in site["below"].items()}
    assert below["backward"] == set(site["buses"]) - {"head", "dark", "darker"}
    assert below["unrated"] - {"b"} == below["rega"] == below["regb"] == {"r", "low", "tertiary"}
    assert (below["three"], below["turned"], below["spur"]) == ({"low", "tertiary"}, {"barn"}, {"z"})
    assert below["ring1"] == below["ring2"] == below["tie"] == below["gate"] == below["beyond"] == set()


def test_an_element_carries_the_loads_below_it_and_has_the_rating_of_the_model(study, odd):
    _, site, (first, second, _) = watched(study, **odd)
    assert first["elements"] == {} and np.isnan(first["element_p_w"]).all() and np.isnan(first["element_age_s"]).all()
    kw = {name.split(".")[1]: each.p_w / 1e3 for name, each in second["elements"].items()}
    expected = {"backward": 219, "unrated": 120, "rega": 40, "regb": 40, "three": 120, "pole": 10, "turned": 7}
    expected |= {"across": 22, "spur": 60, "ring3": 40, "ring1": 20, "tie": 0, "gate": 0, "beyond": 0}
    assert {name: kw[name] for name in expected} == pytest.approx(expected, rel=0.003, abs=1e-3)
    assert second["elements"]["line.spur"].q_var == pytest.approx(15e3, rel=0.005)
    ratings_va = {"line.spur": math.sqrt(3) * 12470 * 200, "transformer.three": 550e3, "transformer.across": 55e3}
    ratings_va |= {"transformer.pole": 27.5e3, "transformer.rega": 550e3}
    assert {name: site["elements"][name].rating_va for name in ratings_va} == pytest.approx(ratings_va, rel=1e-3)
    assert second["elements"]["transformer.across"].loading == pytest.approx(22 / 55, rel=0.005)
    unrated = site["elements"]["line.unrated"]
    assert (unrated.rating_a, unrated.rating_va, second["elements"]["line.unrated"].loading) == (None, None, None)
    assert second["element_p_w"].tolist() == [second["elements"][name].p_w for name in site["elements"]]


def test_a_winding_that_is_open_feeds_nothing(study, odd):
    study.write("odd.dss", ODD + "Open Transformer.three 3\n")
    _, site, _ = watched(study, **odd)
    assert site["elements"]["transformer.three"].feeds == site["below"]["transformer.three"] == ["low"]


def test_an_autotransformer_carries_its_load(study):
    feeder = """New Circuit.auto bus1=high basekv=34.5
New AutoTrans.step buses=[high low] conns=[s w] kvs=[34.5 12.47] kvas=[1000 1000] xhx=1 %rs=[0.001 0.001]
New Load.town bus1=low kv=12.47 kw=300 kvar=0
Set VoltageBases=[34.5 12.47]
CalcVoltageBases"""
    _, site, seen = watched(study, model__feeder=study.write("auto.dss", feeder))
    assert (site["elements"]["autotrans.step"].bus, site["below"]) == ("high", {"autotrans.step": ["low"]})
    assert seen[1]["elements"]["autotrans.step"].p_w == pytest.approx(300e3, rel=1e-3)


def test_flows_that_are_read_late_have_the_taps_and_switches_of_their_time(study):
    disturbances = [
        {"type": "tap", "time": 2, "element": "reg_a", "position": -8},
        {"type": "switch", "time": 4, "element": "671-692", "position": 0},
        {"type": "switch", "time": 6, "element": "671-692", "position": 1},
        {"type": "tap", "time": 8, "element": "reg_a", "position": 3},
    ]
    sources = study.replay(pv=("675", {0: 0, 3: -2e6, 4: 0}))
    keys = {"disturbances": disturbances, "der_sources": sources, "simulation__duration": 11}
    run, site, seen = watched(study, log__tables=["branches"], **keys)
    for observation in seen[1:]:
        assert_as_in_the_table(run, site, observation)
    assert [np.sign(round(each["elements"]["line.671-692"].p_w)) for each in seen[3:8]] == [1, -1, 0, 0, 1]


@pytest.mark.parametrize("fused", ["line.main", "transformer.step"])
def test_flows_follow_a_fuse_that_opens_one_phase_after_another(study, fused):
    feeder = f"""New Circuit.fused bus1=head basekv=12.47
New Line.main bus1=head bus2=mid r1=0.1 x1=0.2 r0=0.1 x0=0.2
New Transformer.step buses=[mid end] kvs=[12.47 4.16] kvas=[5000 5000] xhl=1
New Load.town bus1=end kv=4.16 kw=30 kvar=10
New Fuse.f monitoredobj={fused} ratedcurrent=5
Set VoltageBases=[12.47 4.16]
CalcVoltageBases"""
    sources = study.replay(a=("end.1", {0: 0, 2: 1e6}), b=("end.2", {0: 0, 5: 1e6}))
    keys = {"der_sources": sources, "simulation__duration": 9, "log__tables": ["branches"]}
    run, site, seen = watched(study, model__feeder=study.write("fused.dss", feeder), **keys)
    for observation in seen[1:]:
        assert_as_in_the_table(run, site, observation)
    assert [round(seen[step]["elements"][fused].p_w / 1e4) for step in (1, 5, 8)] == [3, 2, 1]


@pytest.mark.parametrize(
    "master",
    [
        "ieee13/IEEE13_CDPSM.dss",
        "ieee123/IEEE123Master.dss",
        pytest.param("epri-j1/Master_withPV.dss", marks=pytest.mark.long),
        pytest.param("european-lv/Master.dss", marks=pytest.mark.long),
        pytest.param("ieee8500/Master-unbal.dss", marks=pytest.mark.long),
    ],
)
def test_the_flows_of_a_real_feeder_are_those_of_the_table_and_of_bare_opendss(study, reference, master):
    master = reference / "feeders" / master
    run, site, seen = watched(study, model__feeder=master, simulation__duration=2, log__tables=["branches"])
    assert_as_in_the_table(run, site, seen[1])
    engine, ours, theirs = bare_opendss(master, "solve", "set tolerance=1e-8"), [], []
    for element in (each for each in engine.PDElement if each.Enabled and each.FullName().lower() in site["elements"]):
        view, flow = (each["elements"][element.FullName().lower()] for each in (site, seen[1]))
        terminal = [
            bus.split(".")[0].lower()
            for bus in (element.Buses if hasattr(element, "Buses") else [element.Bus1, element.Bus2])
        ].index(view.bus)
        entering_va = 1e3 * element.Powers().reshape(element.NumTerminals(), -1)[terminal].sum()
        entering_va -= element.Losses() * bool(terminal)
        worst_a = np.abs(element.Currents()[: element.NumPhases()]).max()
        ours.append([flow.p_w, flow.q_var, flow.loading * view.rating_a, view.rating_a])
        theirs.append([entering_va.real, entering_va.imag, worst_a, element.NormAmps])
    gaps = np.abs(np.array(ours) - theirs) / (np.abs(theirs) + np.array([1e3, 1e3, 1, 1]))
    assert len(ours) > 10 and gaps.max() < 2e-3, gaps.max(axis=0)
    fed = [bus for each in site["elements"].values() for bus in each.feeds]
    assert set(fed) == {bus.name for bus in run.site.feeder.buses.values() if bus.energized} - {
        run.site.feeder.head_bus
    }


def test_a_back_end_that_measures_only_some_branches_leaves_the_other_elements_out(study, odd):
    feeder = study.run(**odd).site.feeder
    elements = Elements(feeder)
    powers = np.array([np.nan if each[::2] == ("line.spur", "B") else 1 + 2j for each in feeder.branches])
    measured = Measurement(0, *[np.empty(0)] * 3, powers, 50 * powers.real, np.empty(0))
    rows = dict(zip(feeder.elements, measured.element_flows(elements).tolist(), strict=True))
    assert (rows["line.ring1"], rows["line.backward"]) == ([3, 6, 0.25], [-3, -6, 0.25])
    assert {name for name, row in rows.items() if math.isnan(row[0])} == {
        "line.spur",
        "transformer.three",  # the winding on its source side has no meter
        "transformer.turned",  # nor has one half of its secondary
    }


def test_nothing_is_worked_out_for_a_derms_that_does_not_look(study, monkeypatch):
    for owner, name in ((element_observer, "Elements"), (flows, "_totals"), (Meters, "branches")):
        monkeypatch.setattr(owner, name, lambda *_: 1 / 0)
    looks = "[o.ders, o.voltages, o.customers, o.ages_s, site.max_loading, 'elements' in o] and None"
    links = [{"path": "elements", "delay": [1, 3], "drop": 0.2, "noise": 0.01, "phase": "A", "group": 1}]
    keys = {"model__topology": IEEE13 / "topology.xml", "links": links, "log__tables": ["voltages"]}
    assert study.run(derms=scripted(study, looks), **keys).passed
    assert "ZeroDivisionError" in study.run(derms=scripted(study, "o.elements and None"), **keys).checks[0].reason


def test_an_unknown_element_is_named_with_the_nearest(study):
    run = study.run(model__feeder=IEEE13 / "ieee13.dss", derms=scripted(study, "site.below('line.rg60-63')"))
    assert 'no such element "line.rg60-63". Did you mean "line.rg60-632"?' in run.checks[0].reason


@pytest.mark.parametrize("share", [0.8, None])
def test_the_standing_order_reaches_the_derms_and_the_run_folder(study, share):
    run, site, _ = watched(study, **two_buses(study, 2, grid_operator={"max_loading": share}))
    assert site["max_loading"] == me.load_run(run.folder).site.max_loading == share


@pytest.mark.parametrize("share", [0, -1, 90])
def test_a_standing_order_that_is_no_share_is_refused(study, share):
    assert "grid_operator.max_loading" in study.input_error(grid_operator={"max_loading": share})


def test_a_feeder_of_one_bus_has_no_elements(study):
    feeder = study.write("bus.dss", "New Circuit.c bus1=b basekv=12.47\nNew Load.l bus1=b kv=12.47 kw=1")
    _, site, seen = watched(study, model__feeder=feeder)
    assert site["elements"] == seen[1]["elements"] == {} and seen[1]["element_p_w"].shape == (0,)

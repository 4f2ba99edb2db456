import json
import pickle
import sys

import numpy as np
import pytest

from tests.scenarios import IEEE13, ROOT, TWO_BUSES, bare_opendss

ASKING = """
import pickle, me
class Asking(me.DERMS):
    def __init__(self, at=None):
        self.at = at
    def start(self, site):
        with open("model.pickle", "wb") as file:
            pickle.dump(dict(site.linear_model(self.at)), file)
    def step(self, observation):
        pass
"""
OVER_HTTP = """
import json, os, urllib.error, urllib.request
def call(route, body=None):
    try:
        return json.load(urllib.request.urlopen(os.environ["ME_URL"] + route, body))
    except urllib.error.HTTPError as error:
        return [error.code, json.load(error)["detail"]]
with open("models.json", "w") as file:
    json.dump([call("/v1/linear-model" + query) for query in ("", "?at=632&at=671.C", "?at=6333")], file)
while not call("/v1/step", b"{}")["done"]:
    pass
"""
NUMBERS = {"A": 1, "B": 2, "C": 3, "s1": 1, "s2": 2}
THREE_WIRES = TWO_BUSES.replace(
    "Set VoltageBases=[12.47]",
    "New Transformer.t buses=[end shop] conns=[delta delta] kvs=[12.47 0.48] kvas=[500 500] xhl=4\n"
    "New Load.shop bus1=shop conn=delta kv=0.48 kw=200 kvar=50\nSet VoltageBases=[12.47 0.48]",
)


def batteries(*locations):
    return [{"type": "batteries", "count": len(locations), "at": list(locations)}]


def model_of(study, locations, at=None, **keys):
    study.write("asking.py", ASKING)
    derms = {"type": "asking.py:Asking", "at": at}
    assert study.run(der_sources=batteries(*locations), derms=derms, simulation__duration=1, **keys).passed
    return pickle.loads((study.folder / "model.pickle").read_bytes())


def hold_against_finite_differences(model, engine, connections, voltages_of):
    def state(connection, kw, kvar):
        engine([f"edit load.probe {connection} kw={kw} kvar={kvar}", "solve"])
        return voltages_of(engine), -1e3 * engine.Vsource[0].Powers()[:3].real

    engine(
        ["set controlmode=off tolerance=1e-11", f"new load.probe {connections[0]} kw=0 kvar=0 vminpu=0.5 status=fixed"]
    )
    engine("edit load.probe vmaxpu=2")
    pu, head_w = state(connections[0], 0, 0)
    assert model["voltage_pu"] == pytest.approx(pu, abs=1e-6)
    assert model["head_p_w"] == pytest.approx(head_w, rel=1e-5)
    for column, connection in zip(model["columns"], connections, strict=True):
        for unit, (kw, kvar) in {"w": (0.1, 0), "var": (0, 0.1)}.items():
            more, less = state(connection, kw, kvar), state(connection, -kw, -kvar)
            by_node, by_phase = ((high - low) / 200 for high, low in zip(more, less, strict=True))
            ours = model[f"voltage_pu_per_{unit}"][:, column]
            assert ours == pytest.approx(by_node, abs=1e-3 * np.abs(by_node).max())
            assert model[f"head_w_per_{unit}"][:, column] == pytest.approx(by_phase, abs=1e-3)


def to_earth(model):
    names = [f"{bus}.{NUMBERS[phase]}" for bus, phase in model["nodes"]]
    return lambda engine: engine.BusVMagPU()[[engine.NodeNames().index(name) for name in names]]


def test_the_model_of_an_unbalanced_feeder_with_every_kind_of_load_matches_finite_differences(study):
    everywhere = ["632", "634", "646", "652", "671", "675", "611"]
    model = model_of(study, ["675", "675.B", "634", "652", "675"], everywhere, model__loads={"scale": 0.8})
    assert model["columns"].tolist() == [0, 1, 2, 3, 0]
    connections = ["bus1=675 phases=3 kv=4.16", "bus1=675.2 phases=1 kv=2.4", "bus1=634 phases=3 kv=0.48"]
    engine = bare_opendss(IEEE13 / "ieee13.dss", "solve", "set loadmult=0.8")
    hold_against_finite_differences(
        model, engine, [*connections, "bus1=652.1 phases=1 kv=2.4", connections[0]], to_earth(model)
    )


@pytest.mark.long
def test_the_model_of_split_phase_homes_matches_finite_differences(study):
    feeder, homes = ROOT / "models" / "solar_homes" / "feeder.dss", ["home1", "home3", "home170", "home325"]
    model = model_of(study, homes, model__feeder=feeder)
    assert sorted(model["nodes"]) == sorted([home, leg] for home in homes for leg in ("s1", "s2"))
    connections = [f"bus1={home}.1.2 phases=2 kv=0.208" for home in homes]
    hold_against_finite_differences(model, bare_opendss(feeder), connections, to_earth(model))


def test_on_three_wires_the_model_is_of_the_voltage_between_phases(study):
    def between_phases(engine):
        volts = engine.Bus["shop"].Voltages
        return np.abs(volts - np.roll(volts, -1)) / 480

    feeder = study.write("feeder.dss", THREE_WIRES)
    model = model_of(study, ["shop"], model__feeder=feeder)
    engine = bare_opendss(feeder)
    hold_against_finite_differences(model, engine, ["bus1=shop phases=3 conn=delta kv=0.48"], between_phases)


def test_no_der_moves_a_bus_that_is_cut_off(study):
    feeder = study.write("feeder.dss", f'Redirect "{IEEE13 / "ieee13.dss"}"\nOpen Line.671-692 term=1\n')
    model = model_of(study, ["671"], ["671", "675"], model__feeder=feeder)
    dead = [bus == "675" for bus, _ in model["nodes"]]
    assert np.abs(model["voltage_pu_per_w"][dead]).max() < 1e-12 < -model["voltage_pu_per_w"][np.invert(dead)].max()


def test_a_derms_over_http_gets_the_same_model_and_a_reason_for_an_unknown_bus(study):
    study.write("over_http.py", OVER_HTTP)
    study.run(der_sources=batteries("675", "652"), derms={"type": "http", "command": [sys.executable, "over_http.py"]})
    usual, chosen, unknown = json.loads((study.folder / "models.json").read_text())
    assert usual == {name: np.asarray(values).tolist() for name, values in model_of(study, ["675", "652"]).items()}
    assert chosen["nodes"] == [["632", "A"], ["632", "B"], ["632", "C"], ["671", "C"]]
    assert unknown[0] == 422
    assert 'Did you mean "633"?' in unknown[1]


def test_a_model_too_large_to_hold_is_refused(study, monkeypatch):
    monkeypatch.setattr("me.derms.linear_model.MOST_ENTRIES", 5)
    study.write("asking.py", ASKING)
    run = study.run(der_sources=batteries("675", "652"), derms={"type": "asking.py:Asking"})
    assert "4 nodes by 2 connection points are more than 5 entries" in run.checks[0].reason

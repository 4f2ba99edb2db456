"""`me platform load` against a SPARQL endpoint, which needs no broker."""

import json
import math
from contextlib import closing
from http.client import HTTPConnection

import pytest

import me
from me.edm.gridappsd.decoder import Decoder
from me.edm.gridappsd.settings import PlatformSettings
from me.findings import Findings
from me.hosting.sockets import free_port
from me.model.cim.cim_file import read_cim
from me.model.cim.document import CIM, SPARQL_PATH, Generation, cim_xml
from me.model.cim.export import export_cim
from me.model.cim.inverters import der_em_of
from me.model.cim.network import read_network, stored_feeders
from me.model.cim.store import MemoryStore, RemoteStore
from me.model.der_ems import DEREM
from me.platform import loading
from me.platform.service.endpoint import Endpoint
from tests.platform.stand_ins import last
from tests.scenarios import IEEE13, TWO_BUSES

pytestmark = pytest.mark.long

SOURCE = """
import me

class Source(me.DERSource):
    def ders(self):
        return [me.DER(id=name, location=location, rated_va=va) for name, location, va in {ders!r}]

    def power(self, time):
        return [4000] * len(self.ders())
"""


@pytest.fixture
def endpoint():
    with closing(Endpoint(MemoryStore(), 0)) as endpoint:
        yield endpoint


def triples(store):
    return sorted(map(json.dumps, store.query("SELECT * WHERE { ?s ?p ?o }")["results"]["bindings"]))


def upload_of(study, cim=None, ders=(), **keys):
    study.write("source.py", SOURCE.format(ders=ders))
    scenario = study.scenario(der_sources=[{"type": "source.py:Source"}], **keys)
    return loading.read_upload(scenario, {}, cim, Findings())[0]


def load(endpoint, upload):
    return loading.load(RemoteStore(endpoint.url), upload, Findings())


def network_of(endpoint, name):
    select = endpoint.store.select
    return read_network(select, next(feeder for feeder in stored_feeders(select) if feeder.name == name))


@pytest.mark.parametrize(
    ("file", "own_units", "own_points", "links"),
    [
        ("IEEE13_2022_rdfid.xml", 4, 0, ["PowerElectronicsConnection.PowerElectronicsUnit"]),
        (
            "IEEE13_2023_urn.xml",
            5,
            0,
            ["PowerElectronicsConnection.PowerElectronicsUnit", "PowerElectronicsUnit.PowerElectronicsConnection"],
        ),
        ("IEEE13_2025_urn.xml", 5, 178, ["PowerElectronicsUnit.PowerElectronicsConnection"]),
    ],
)
def test_queries_insertion_and_removal_work_on_the_platforms_own_cim(
    study, endpoint, reference, file, own_units, own_points, links
):
    endpoint.store.add(read_cim(reference / "feeders/ieee13" / file, Findings()))
    before, stock = triples(endpoint.store), network_of(endpoint, "ieee13nodeckt")
    assert (len(stock.buses), len(stock.units), len(stock.points)) == (22, own_units, own_points)
    assert sorted(changer.element for changer in stock.tap_changers) == [f"transformer.reg{n}" for n in (1, 2, 3)]
    model = {"feeder": reference / "feeders/ieee13/IEEE13_CDPSM.dss", "der_ems": reference / "egot-2022/EGoT13_der.txt"}
    upload = upload_of(study, model=model)

    assert load(endpoint, upload).startswith("Loaded")
    network, loaded = network_of(endpoint, "ieee13nodeckt"), triples(endpoint.store)
    units = [unit for unit in network.units if unit.name.startswith("DEREM")]
    assert len(units) == 8 and len(network.units) == own_units + 8
    assert der_em_of(units[0]) == DEREM("DEREM_2p_6751", "675", ("A", "B"), 10e6)
    assert (units[0].name, units[0].injected_va, units[0].stored_wh) == ("DEREM_2p_6751_Battery", 0, 250e3)
    assert units[0].mrid.startswith("_") == ("rdfid" in file)
    for link in links:
        assert (
            len(
                endpoint.store.select(
                    f"SELECT * {{ ?a <{CIM}{link}> ?b; c:IdentifiedObject.name ?n FILTER regex(?n, '^DEREM') }}"
                )
            )
            == 8
        )
    assert all(point.name.startswith((point.equipment.kind + "_", "RatioTapChanger_")) for point in network.points)
    assert Decoder(upload.feeder, network, units[:1], []).gaps(["voltages", "feeder_head"]) == []

    assert load(endpoint, upload).startswith("Nothing changed")
    assert triples(endpoint.store) == loaded
    assert loading.remove(RemoteStore(endpoint.url), upload).startswith("Removed")
    assert triples(endpoint.store) == before


def test_a_feeder_is_uploaded_in_the_stores_generation_and_removed_again(study, endpoint, generation):
    endpoint.store.add(export_cim(study.write("small.dss", TWO_BUSES), Generation(generation), Findings()))
    before, upload = triples(endpoint.store), upload_of(study, model__der_ems=IEEE13 / "der_ems.txt")
    load(endpoint, upload)
    network = network_of(endpoint, "ieee13")
    assert (network.feeder.generation, len(network.units)) == (generation, 44)
    gaps = Decoder(upload.feeder, network, [], []).gaps(["voltages", "feeder_head", "controls"])
    assert ["behind its regulators" in gap for gap in gaps] == [True] * (generation == "old")
    assert load(endpoint, upload).startswith("Nothing changed")
    loading.remove(RemoteStore(endpoint.url), upload)
    assert triples(endpoint.store) == before


def test_a_cim_file_is_uploaded_with_its_own_mrids(study, endpoint, reference):
    feeders = reference / "feeders/ieee13"
    upload = upload_of(study, cim=feeders / "IEEE13_2022_rdfid.xml", model__feeder=feeders / "IEEE13_CDPSM.dss")
    assert "(_49AD8E07-3BF9-A4E2-CB8F-C3722F837B62)" in load(endpoint, upload)


def test_a_changed_scenario_replaces_what_was_loaded(study, endpoint):
    load(endpoint, upload_of(study, ders=[("a", "675", 5000), ("b", "611", None)]))
    second = upload_of(study, ders=[("a", "671.B", 7000)])
    load(endpoint, second)
    with closing(Endpoint(MemoryStore(), 0)) as fresh:
        load(fresh, second)
        assert triples(endpoint.store) == triples(fresh.store)


def test_sum_by_bus_loads_one_der_em_for_each_bus(study, endpoint):
    ders = [("a", "675", 5000), ("b", "675", 2000), ("c", "611", None)]
    load(endpoint, upload_of(study, ders=ders, edm={"sum_by_bus": True}))
    assert [(unit.bus, der_em_of(unit).rated_va) for unit in network_of(endpoint, "ieee13").units] == [
        ("611", math.inf),
        ("675", 7000),
    ]


def test_a_name_stays_a_name_in_sparql(study, endpoint):
    names = ['a" . } ; DROP ALL ; INSERT DATA { <x:a> <x:b> "', "back\\slash\\u0022 # FEEDER {}", "two\nlines é LOAD"]
    feeder = study.write("odd.dss", TWO_BUSES.replace("=end", "=e&<d>"))
    load(endpoint, upload_of(study, ders=[(name, "e&<d>", None) for name in names], model__feeder=feeder))
    assert [(unit.inverter.name, unit.bus) for unit in network_of(endpoint, "small").units] == [
        (name, "e&<d>") for name in names
    ]


def test_a_name_that_the_feeder_has_is_refused_and_nothing_stays(study, endpoint, reference):
    upload = upload_of(
        study, ders=[("school", "675", None)], model__feeder=reference / "feeders/ieee13/IEEE13_CDPSM.dss"
    )
    with pytest.raises(me.InputError, match='already has another inverter named "school"'):
        load(endpoint, upload)
    assert triples(endpoint.store) == []


@pytest.mark.parametrize(
    ("body", "length", "status"),
    [(b"", 2**28 + 1, 413), (b'<!DOCTYPE a [<!ENTITY n "x">]>' + cim_xml({}).partition(b"?>")[2], None, 400)],
)
def test_the_endpoint_refuses_a_body_past_the_limit_and_entities(endpoint, body, length, status):
    with closing(HTTPConnection("127.0.0.1", endpoint.port, timeout=60)) as client:
        headers = {"Content-Type": "application/xml", "Content-Length": length or len(body)}
        client.request("POST", SPARQL_PATH, body, headers)
        assert client.getresponse().status == status


@pytest.mark.parametrize("key", ["user", "host"])
def test_no_name_can_add_a_stomp_header(key):
    with pytest.raises(ValueError, match="this takes one name"):
        PlatformSettings(**{key: "a\nreceipt:1"})


def test_an_endpoint_that_is_not_there_is_named(study):
    url = f"http://127.0.0.1:{free_port()}/sparql"
    with pytest.raises(me.MEError, match=f"{url} does not answer"):
        loading.load(RemoteStore(url), upload_of(study), Findings())


def test_ders_with_no_der_file_keep_their_own_ratings_on_the_platform(study, serve):
    service = serve(der_ems=None)
    before, upload = (
        service.triples(),
        upload_of(study, ders=[("z", "675", 1000), ("a", "675", None), ("m", "675", 2000)]),
    )
    load(service.responder.endpoint, upload)
    run = study.run(edm=service.edm, der_sources=[{"type": "source.py:Source"}])
    assert last(run.der_buses).p_w.tolist() == pytest.approx([1000 + 4000 + 2000])
    assert run.events[run.events.kind == "clipped"].subject.tolist() == ["z", "m"]
    loading.remove(RemoteStore(service.responder.endpoint.url), upload)
    assert service.triples() == before

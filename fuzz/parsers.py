"""Fuzz the parsers with atheris: python fuzz/parsers.py [-max_total_time=SECONDS] [FINDING]...

The first byte of an input chooses the reader and the second the dialect. The rest is the file. A reader may return
finite numbers or raise InputError. Anything else is a finding, and so is a fast path that differs from the plain one.
"""

import gzip
import io
import json
import shutil
import sys
import warnings
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import atheris
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq

with atheris.instrument_imports(include=["me"]):
    from ieee2030_5 import IEEE2030_5_SEEDS
    from messages import MESSAGE_SEEDS
    from protocols import PROTOCOL_SEEDS

    from me.checks import CHECKS
    from me.checks.matches import Matches
    from me.cli.runs import parse_overrides
    from me.clock import Clock
    from me.components.disturbances import DISTURBANCES
    from me.controllers.scheduling.methods import solve
    from me.core.configuration import read_scenario
    from me.core.request import SimulationRequest
    from me.core.sources import SOURCE_TYPES
    from me.derms.commands import CommandReader
    from me.derms.links.paths import CommandsPath
    from me.errors import InputError
    from me.files.clean_csv import NotClean
    from me.files.dialect import ColumnDialect, SeriesDialect
    from me.files.forecast import read_forecast
    from me.files.meter_data import MeterFile, read_meter_data
    from me.files.text import decode
    from me.findings import Findings
    from me.grid_operator.amendments import review_amendments
    from me.grid_operator.board import Board
    from me.grid_operator.listed_services import listed_service
    from me.grid_operator.rules import RULES
    from me.grid_operator.service_keys import REQUESTS
    from me.grid_operator.signal import SignalSettings, read_signal
    from me.grid_operator.subjects import on_the_feeder
    from me.grid_operator.topology import GOTopologyProcessor
    from me.inputs.controls import COLUMNS, ControlsInForce
    from me.inputs.curve_table import CURVES
    from me.inputs.flags import _parse_flag
    from me.inputs.fleets.pv import PV
    from me.inputs.historical import DERSHistoricalDataInput
    from me.inputs.source import SourceContext
    from me.inputs.water_heater_files import parse_power
    from me.inputs.weather import read  # noqa: F401 - so that it is instrumented
    from me.model.der_file import read_der_file
    from me.model.loads import read_profile
    from me.model.locations import Locator
    from me.model.opendss import script
    from me.model.opendss.circuit import Circuit
    from me.record.journal import Journal
    from me.record.run import Run
    from me.record.site import SiteModel
    from me.services.meter_limit import ExportLimit
    from me.services.service import Service
    from me.services.service_xml import posted_xml, read_schedule
    from me.studies import request as sweeps
    from me.studies.schedule.request import read_request

ROOT = Path(__file__).parent.parent
FOLDER = ROOT / "runs" / "fuzz"  # keeps the corpus and the findings
STORED = ROOT / "tests" / "releases" / "r44898d4" / "service"
CLOCK = Clock(1570039200, 1, 60, 1)
CIRCUIT = Circuit(ROOT / "models/ieee13/ieee13.dss", Findings())
DIALECTS = [
    {},
    {"decimal": ",", "date_order": "dmy", "timezone": "America/Los_Angeles"},
    {"decimal": ".", "repeated_time": "last"},
    {"row_interval": 5},
    {"stamped": "end", "unit": "kWh", "timezone": "America/Los_Angeles"},
]


class PlainHistorical(DERSHistoricalDataInput):
    def _parse_clean(self, path):
        raise NotClean


def historical(path, dialect):
    outcomes = []
    for kind in (DERSHistoricalDataInput, PlainHistorical):
        findings, source = Findings(), kind(path, **dialect)
        source.prepare(SourceContext(CLOCK, Journal(findings, 0), 0, ""))
        powers = [source.power(CLOCK.time(step)).tolist() for step in (0, 1, 5, 59)]
        assert np.isfinite(powers).all()
        outcomes.append((findings, source.ders(), powers))
    assert outcomes[0] == outcomes[1], outcomes


def profile(path, dialect):
    assert np.isfinite(read_profile(path, SeriesDialect(**dialect), CLOCK, Findings()).at(CLOCK.start_time))


def weather(path, dialect):
    pv = PV(at=["675"], weather=path, **dialect)
    pv.prepare(SourceContext(CLOCK, Journal(Findings(), 0), 0, ""))
    assert 0 <= pv.share_at(CLOCK.start_time) <= 1


def signal(path, dialect):
    assert np.isfinite(read_signal(SignalSettings(group="1", path=path, **dialect), CLOCK, Findings()).power_w).all()


def meters(path, dialect):
    data = read_meter_data(MeterFile(path=path, **dialect), CLOCK, Findings())
    assert np.isfinite([data.at(CLOCK.time(step)) for step in (0, 1, 59)]).all()


def prices(path, dialect):
    assert np.isfinite(read_forecast(path, "price", SeriesDialect(**dialect), Findings(), CLOCK).values).all()


def expected(path, dialect):
    Matches(reference=path, decimal=dialect.get("decimal")).expected(CLOCK, Findings())


def packed(path, dialect):
    """A change to packed bytes mostly just breaks them, so the cells are fuzzed and then packed."""
    form, data = path.read_bytes()[:1], path.read_bytes()[1:]
    rows = [[_typed(cell) for cell in line.split(",")] for line in decode(data).split("\n")]
    file = io.BytesIO()
    try:
        if form == b"x":
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(row)
            book.save(file)
        elif form == b"p":
            pq.write_table(pa.table(list(map(list, zip(*rows[1:], strict=True))), names=rows[0]), file)
        else:
            file.write(gzip.compress(data))
    except Exception:  # the container cannot hold these cells
        return
    path.write_bytes(file.getvalue())
    historical(path, dialect)


def _typed(cell):
    for kind in (int, float, datetime.fromisoformat):
        with suppress(ValueError):
            return kind(cell)
    return cell or None


def der_file(path, _):
    read_der_file(path, CIRCUIT.feeder, Findings())


def live_file(path, dialect):
    text = decode(path.read_bytes())
    with suppress(ValueError):
        _parse_flag(text, {"on": 1, "off": 0})
    with suppress(ValueError):
        assert np.isfinite(parse_power(text, dialect.get("decimal")).value)


def schedule(path, _):
    for service in read_schedule(path, Findings()):
        _post_and_amend(service)


def _post_and_amend(service):
    """Each form reaches the XML, and the last is the same after the run folder."""
    review_amendments(service, CLOCK, findings := Findings())
    board = Board((), journal := Journal(findings, service.start_time))
    posted_xml([service])
    if findings.errors or not service.amendments:
        return
    board.post(service)
    for time, form, _ in service.amendments:
        step_before, journal.time = time - 1e-3, time
        board.amend(service.tag, form, step_before)
        posted_xml([last := board.posted[service.tag]])
    stored = Service.from_json(json.loads(json.dumps(last.to_json())))
    assert (stored.withdrawn, len(stored.versions)) == (last.withdrawn, len(last.versions))


def limits(path, dialect):
    keys = {key: value for key, value in dialect.items() if key in vars(ColumnDialect())}
    service = Service("service1", "", "", "", ExportLimit(path=path, **keys), CLOCK.start_time)
    area = SimpleNamespace(site=SiteModel(CLOCK, CIRCUIT.feeder, {}, {}, []))
    _post_and_amend(on_the_feeder(service, area, Findings()))


def topology(path, _):
    GOTopologyProcessor(path, CIRCUIT.feeder, Findings())


def request(path, _):
    read = SimulationRequest(path, Findings())
    read.simulation(), read.loads(), read.warn_of_the_rest(), read.feeder_id, read.load_schedule


def scenario(path, _):
    _build_parts(read_scenario(path, {}, Findings()))


def override(path, _):
    pairs = decode(path.read_bytes()).split("\n")
    _build_parts(read_scenario(FOLDER / "scenario.yaml", parse_overrides(pairs), Findings()))


def _build_parts(read):
    """Only ME's own types, since any other would be imported."""
    config = read.config
    families = SOURCE_TYPES, REQUESTS, CHECKS, DISTURBANCES, RULES
    lists = (
        config.der_sources,
        config.grid_operator.services,
        config.checks,
        config.disturbances or (),
        config.grid_operator.rules,
    )
    for family, entries in zip(families, lists, strict=True):
        for entry in entries:
            if not isinstance(entry, dict) or ":" not in str(entry.get("type")):
                part = family.build(entry, read.document, (), Findings())
                if part and family is REQUESTS:
                    _post_and_amend(listed_service(part, lambda: "service1", CLOCK, {"group-1": ["675"]}))


def commands(path, _):
    """Two messages of a DERMS, which are read, cross a link, and run to their ends."""
    ders = SimpleNamespace(positions={"a": 0, "b": 1, "c": 2}, controllable=np.array([True, True, False]))
    ders.ids, ders.has_customer, ders.flagged = list("abc"), ders.controllable, lambda _: np.arange(3) == 0
    reader, in_force = CommandReader(ders, CLOCK, Journal(Findings(), CLOCK.start_time)), ControlsInForce(3)
    for step, line in enumerate(path.read_bytes().split(b"\n")[:2]):
        try:
            controls, _ = reader.read(json.loads(line))
        except (ValueError, RecursionError):
            continue
        for arrived in CommandsPath([], 3).carry(step, CLOCK.time(step), [controls] if controls else []):
            in_force.take(arrived, CLOCK.time(step))
    in_force.move_to(CLOCK.end_time)
    held = dict.fromkeys(COLUMNS, np.full(3, np.nan)) | in_force.columns
    assert all(np.isnan(values[2]) for values in held.values()) and not (held["min_p_w"] > held["max_p_w"]).any()
    assert not (np.fmin(held["export_limit_w"], held["import_limit_w"]) < 0).any()
    for name, kind in CURVES.items():
        assert np.isnan(held[name][1])
        if not np.isnan(place := held[name][0]):
            assert kind.curve(curve := in_force.curves.curves[int(place)]) == curve


def location(path, _):
    Locator(CIRCUIT.feeder, {"group-1": ["675"]}).find(decode(path.read_bytes()), "")


def run_folder(path, _):
    """The input says which JSON file of the stored run gets which value at which key."""
    name, *keys, text = ["", *decode(path.read_bytes()).split(" ")][-5:]
    for each in ("summary.json", "site.json", "services.json"):
        holder = data = json.loads((STORED / each).read_bytes())
        with suppress(LookupError, TypeError, ValueError, RecursionError):
            if each in (name, keys[0]):
                *above, last = (int(key) if key.isdigit() else key for key in keys if key != each)
                for key in above:
                    holder = holder[key]
                holder[last] = json.loads(text)
        (FOLDER / "run" / each).write_text(json.dumps(data))
    run = Run(FOLDER / "run")
    _ = run.site, run.services, run.tables, run.twin


def portfolio(path, dialect):
    """A bar parts the table of resources from the forecast."""
    resources, _, forecast = path.read_bytes().partition(b"|")
    path.write_bytes(resources)
    (FOLDER / "forecast").write_bytes(forecast)
    known = {key: value for key, value in dialect.items() if key in ("decimal", "date_order", "timezone")}
    problem = read_request(FOLDER / "schedule.yaml", known, Findings()).problem
    assert np.isfinite(solve(problem, "margin").p_w).all()


def sweep(path, _):
    vary, find, precision = [*decode(path.read_bytes()).split("|"), None, None][:3]
    sweeps.read_request(path, {}, [vary], [find] if find else [], 1, 1, precision, None, None)


def feeder(path, _):
    """The lines go to a stand-in, since OpenDSS itself is not what is tested, and no file but this one is found."""

    def command(line):
        assert "\n" not in line

    script._find = lambda _, name: path if name == "self" else None  # noqa: SLF001
    engine = SimpleNamespace(
        to_dss_python=CIRCUIT.engine.to_dss_python, Command=command, Settings=CIRCUIT.engine.Settings
    )
    script.ScriptReader(engine, Findings()).read(path)


SEEDS = (
    {
        historical: [
            "Time,a_Watts,a_Vars,a_loc,b (kW),b_loc\n1570039200,1.5,2,675,3,611\n1570039205,4,-5e2,675,6,611\n",
            ",Time,a,a_loc\n0,2019-10-02T18:00:00Z,1,675\n1,2019-10-02T20:00:05.5+02:00,2,675\n",
            "time_ms,a,a_loc\r\n1570039200000,1,675\r\n1570039201000,2,675\r\n",
            'Title\nDate;Time (PST);a;a_loc;Note\n02.10.2019;6:00:00 PM;"1.500,5";675,0;x\n# c\n',
            "Time\ta\ta_loc\n43740.75\t1\t675\n43740.75006\t\t675\n",
            "Time,a,a_loc\n2019-11-03 01:30,1,675\n3 Nov 2019 01:10,2,675\nOct 2, 2019,3,1\n",
        ],
        profile: ["Time,factor\n00:00,0.5\n6:30 pm,1\n", "Time;%;note\n10/2/19 18:00;50;a\n10/13/19 18:00;1,5;b\n"],
        weather: [
            "Time,GHI (W/m2),DNI,Temperature (F),wind_speed\n2019-10-02T17:55Z,9,3,50,1\n2019-10-02T18:05Z,,4,51,2\n",
            "Wind in m/s\nTime,GHI,Temp,Unit\n,,°F,\n2019-10-02T17:55Z,0.5,50,kW/m2\n2019-10-02T18:05Z,0.6,51,kW/m2\n",
            "Latitude,Longitude,Time Zone\n40,-105,-7\nYear,Month,Day,Hour,GHI\n2019,10,2,10,500\n2019,10,2,11,600\n",
            "1,A,CO,-7,40,-105,9\nDate (MM/DD/YYYY),Time (HH:MM),DNI (W/m^2),DHI (W/m^2)\n"
            "09/30/1988,24:00,0,0\n10/01/1999,01:00,0,0\n10/02/1999,11:00,700,-9900\n10/02/1999,12:00,8,9\n"
            "10/02/1999,13:00,8,9\n",
            "LOCATION,A,,,,1,40,-105,-7,9\nDESIGN CONDITIONS\nT\nG\nH\nC\nIrradiance Time Offset (h):-0.5\nD,1,1\n"
            + "".join(f"2019,10,2,{hour},0,?,9,,,,,,,500,600,90{',0' * 19}\n" for hour in (18, 19)),
        ],
        signal: ["Time (min),p_kw\n0,1\n0.5,-2\n", "Time,W\n1.57E+09,1\n1.57E+09,2\n"],
        meters: [
            "meter,start,kWh\n007,2019-10-02 18:00,0.5\n007,2019-10-02 18:15,0.25\n8,2019-10-02 18:00,1\n",
            "UOM,kWh\nMeter Number,Date,Start Time,Duration,Consumption,Generation\n9,10/2/2019,6:00 PM,15,1,\n",
            "TYPE,DATE,START TIME,END TIME,USAGE,UNITS\nElectric usage,2019-10-02,18:00,18:14,1,kWh\n",
            "Time,a_kw,a_kvar,b\n,kW,kvar,W\n1570039200,1,2,3\n1570039260,,5,6\nAll times in UTC\n",
            "Positive = export\nStart,UTC Offset,a,a_unit\n2019-10-02 13:00,-5,1,kWh\n2019-10-02 13:01,-5,999,Wh\n",
            "End,NMI,Channel,Cumulative Wh\n2019-10-02 18:00Z,a,E1,1\n2019-10-02 24:00Z,a,E1,2\n",
        ],
        prices: [
            "Delivery Date,Hour Ending,Price,DSTFlag\n10/02/2019,14:00,1,N\n10/02/2019,15:00,2,N\n",
            "MTU (CET/CEST),Price [EUR/MWh]\n02.10.2019 20:00 - 02.10.2019 21:00,30\n",
        ],
        expected: ["time,bus,phase,voltage_pu\n1570039200,675,A,0.98\n"],
        packed: [f"{form}Time,a,a_loc\n2019-10-02T18:00,1.5,675\n2019-10-02T18:01,,675" for form in "xpg"],
        der_file: [
            "uuid_file,a\nfeederID,_A\n// c\nem,675,ABC,Battery,50,4.16,0,0,100,50\n",
            "em 611 C Photovoltaic 4 5 2.4 0 0 catA PF\n",
        ],
        live_file: ["name,kW\nP,4500.5\nQ (kvar);-1,5\n", "state,on\n"],
        schedule: [
            ROOT / "go_schedules/peak.xml",
            ROOT / "config/protocols/home_bands.xml",
            '<services unit="W"><s power="5"><group_id>1</group_id><start_time tz="a">1570039200</start_time>7'
            '<power value="5" unit="kW"/><w><field name="ramp">3</field></w><service2><a/></service2></s></services>',
            "<services><s><group_id>1</group_id><start_time>1570039200</start_time><interval_start>4</interval_start>"
            "<change><time>2</time><interval_start>5</interval_start><power>-1.5</power></change><change><time>6s</time>"
            "<interval_duration>9</interval_duration></change><cancelled>2019-10-02T18:00:08Z</cancelled></s></services>",
            "<services><s><service_type>Feeder Head Band</service_type><start_time>1570039200</start_time>"
            "<max_power>9</max_power><change><time>1</time><min_power>2</min_power><phase>a</phase></change>"
            "</s></services>",
            "<services><s><service_type>voltvar</service_type><group_id>1</group_id><start_time>1570039200</start_time>"
            "<CurveData><xvalue>0.9</xvalue><yvalue>1</yvalue></CurveData>"
            "<CurveData><xvalue>1</xvalue><yvalue>0</yvalue></CurveData></s></services>",
            "<services><s><service_type>Export Limit</service_type><start_time>1570039200</start_time>"
            "<path>input</path>"
            "<CustomerLimit><customer>a</customer><limit_w>1</limit_w></CustomerLimit><timezone>UTC</timezone>"
            "<change><time>1</time><limit_w>2</limit_w></change></s></services>",
        ],
        limits: [
            "time,customer,limit_w\n0,671,1500\n5,Load.611,0\n5,671,\n",
            "Start,End,671_kw,611 (W)\n2019-10-02 18:00,2019-10-02 18:00:30,1.5,100\n",
            "NMI;export limit (kW);import\n671;1,5;3\n",
        ],
        topology: [ROOT / "models/ieee13/topology.xml", '<t><group name="g">632, 671<bus>675.0</bus></group></t>'],
        request: [
            '{"simulation_config": {"start_time": "1570039200", "duration": 9, "run_realtime": true,'
            ' "model_creation_config": {"z_fraction": "1"}}, "power_system_config": {"Line_name": "a"}}',
            "{'simulation_config': {'duration': 1,}, 'test_config': {'a': None}}",
        ],
        scenario: [
            ROOT / "config/acceptance/overvoltage.yaml",
            "links:\n- {path: commands, delay: [1s, 8s], drop: 0.1, outage: {windows: [[2min, 3min]]}}\n"
            "- {path: elements, noise: 0.01, noise_w: 20, bias: [-0.02, 0.02]}\n"
            "- {path: telemetry, delay: {distribution: lognormal, mean: 2s, sd: 1s}}",
            "model: &m {feeder: input, loads: {zip: [0, 1, 0]}}\nsimulation:\n  start_time: 2019-10-02T18:00:00Z\n"
            "  duration: 1h 3min\n  pace: 10x\n  file: input\nder_sources:\n- {<<: *m, count: 3}\n"
            "log: {intervals: {ders: 5}}",
        ],
        override: [
            "simulation.duration=1min\nder_sources.0={type: pv, at: 1}\nder_sources.0.count=2",
            "grid_operator.services.0={type: power_change, group: 1, power_w: -5, begins: 1, duration: 2, notice: 1}\n"
            "grid_operator.services.1={type: band, phase: a, min_p_w: 1, slope_w_per_s: 2}",
            "grid_operator.services.0={type: power_change, group: 1, power_w: -5, begins: 1, notice: 1, cancelled: 3s,"
            " changes: [{time: 0.5, begins: 2}, {time: 2, power_w: 1, duration: 9}]}",
            "grid_operator.services.0={type: volt_var, group: 1, curve: [[0.9, -1], [1.1, 1]]}\n"
            "grid_operator.services.1={type: import_limit, limits_w: {a: 1}, limit_w: 0}",
            "der_sources.0={type: pv, at: 1, limit_response_time: 5s, default_control: {export_limit_w: 0, p_w: -1,"
            " volt_var: [[0.9, -1], [1.1, 1]], volt_watt: true, power_factor: 1, connected: true, after_silence: 1h}}",
            "der_sources.0={type: pv, at: 1, volt_var: [[0.9, -1], [1.1, 1]], volt_watt: true, droop: {slope: 0.1}}\n"
            "der_sources.0.trips={over_voltage: [[1.1, 2s]], return_pu: [0.9, 1]}",
            "checks.0={type: voltage}\ndisturbances.0.at=5s",
        ],
        commands: [
            '{"a": {"p_w": 1, "max_p_w": 2, "duration_s": 3}, "B": null}\n{"a": {"min_p_w": -1, "begins": 1570039202}}',
            '{"a": [{"q_var": 1, "duration_s": 1}, {"duration_s": 1}, {"p_w": 2, "begins": 1570039209}, null]}',
            '{"a": {"volt_var": [[0.9, -1], [1.1, 1]], "volt_watt": true, "ramp_w_per_s": 5},'
            ' "b": {"connected": false, "export_limit_w": 0, "import_limit_w": 7}}\n'
            '{"a": [{"power_factor": -0.9, "duration_s": 1}, {"watt_var": [[-1, 0.4], [0, 0]]}]}',
        ],
        location: ["675.1.2", "group-1", "611.C"],
        run_folder: ['summary.json checks 0 {"name":"a"}', "site.json buses 0 name 1", "services.json services []"],
        feeder: [
            "var @a=1\nNew Load.x bus1=@a.1 kv=(1 2 /) ! c\n~ kw=[1]\nLoad.x.kvar=3\n/* c */\nset mode=snap\nsolve\n"
            "New Loadshape.s mult=(file=self) csvfile=self action=n\nBuscoords x\ncd y\nRedirect self\n",
            "New PVSystem2.p kvarlimit=1\0\nNew InvControl.i derlist=[pvsystem2.p] vv_ref=varmax_watts\n"
            "\x1aNew\xa0Generator.g rneut=0\nset frequency=50 mode=daily\n",
        ],
        portfolio: [
            "name,kind,size_kw,price,rise,max_uses,scarcity,energy_kwh,hours\na,DR,3,9,1,2,1,,Mon-Fri 9:00-19:00; Sun\n"
            "b,battery,5,60,1,,,7,\n|time,price_per_mwh,load_kw\n2019-10-02 16:00,45,15\n2019-10-02 17:00,-4,0\n",
            "name,type,size_w,cost\na,generator,3,9\n|Interval;TIS;demand (MW)\n1;4,5;1\n2;14;0\n",
        ],
        sweep: ["a.b=0,30s,[A,B],{type: x}|links.0.delay+c=0..2min|15s", "a=1,2|b=0.004..1|5%"],
    }
    | MESSAGE_SEEDS
    | PROTOCOL_SEEDS
    | IEEE2030_5_SEEDS
)
READERS = list(SEEDS)
# Regular expressions and libraries do not guide the fuzzer, so it is given the words that they look for.
WORDS = """
Time Date _loc _mag _kW _kvar (MW) (h) (PST) % nan inf 1e308 -1 1.57E+09 43740.750058 1570039201 1570039201000 1,500
1.500,5 9999-12-31 0001-01-01 2019-11-03T01:30 2019-03-10T02:30 +23:59 -99:99 24:00 PM #REF! index Battery catB s1s2
feederID <![CDATA[ &#10; <!DOCTYPE <!ENTITY xmlns:a= encoding= decimal= unit= <group> <buses> <<: &a *a !!set --- null
count: timestep: true None var @a new edit more like= file= sngfile= action= cd compile set solve
(kWh) (pu) MW percent Infinity NaN 1e999 [] {} rdf:about= urn:uuid: c:Terminal SERVICE
Start End Hour Ending Duration meter channel export net cumulative kWh kVARh Units: Timezone PDT
customer limit_w <q_var> <share> <element> flow_limit disconnect <change> </change> <cancelled> changes:
""".split()  # noqa: SIM905


def main():
    warnings.simplefilter("error")  # a warning would reach the user's terminal
    path, corpus = FOLDER / "input", FOLDER / "corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    (FOLDER / "scenario.yaml").write_text("model: {feeder: input}\nsimulation: {start_time: 0, duration: 3}")
    (FOLDER / "schedule.yaml").write_text("{resources: input, prices: forecast}")
    shutil.copytree(STORED, FOLDER / "run", dirs_exist_ok=True)
    for index, seeds in enumerate(SEEDS.values()):
        for number, seed in enumerate(seeds):
            content = seed.read_bytes() if isinstance(seed, Path) else seed.encode()
            (corpus / f"{index}-{number}").write_bytes(bytes([index, 0]) + content)

    (FOLDER / "words").write_text("".join(f'"{word}"\n' for word in WORDS))

    def read(data):
        if len(data) > 1:
            path.write_bytes(data[2:])
            with suppress(InputError):
                READERS[data[0] % len(READERS)](path, DIALECTS[data[1] % len(DIALECTS)])

    replays = any(not argument.startswith("-") for argument in sys.argv[1:])
    options = ["-max_total_time=600", "-timeout=20", "-max_len=3000", f"-dict={FOLDER}/words"]
    options += [f"-artifact_prefix={FOLDER}/", *sys.argv[1:]]
    atheris.Setup([sys.argv[0], *options, *([] if replays else [str(corpus)])], read)
    atheris.Fuzz()


if __name__ == "__main__":
    main()

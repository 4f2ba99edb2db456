import shutil

import pytest

import me
from me.core.replay.player import Player
from tests.scenarios import IEEE13, ROOT, START, closed_loop, scripted

LOSSY = [{"path": path, "drop": 0.3, "delay": [0, 3]} for path in ("services", "commands", "telemetry", "measurements")]
ONE = {"der_sources": [{"type": "batteries", "name": "b", "count": 2, "at": "671"}], "log": {"tables": []}}
CLIENT = """
import json, os, sys, time, urllib.request
opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
def call(route, body=None, method=None):
    data = None if body is None else json.dumps(body).encode()
    return opener.open(urllib.request.Request(os.environ["ME_URL"] + route, data, method=method)).read()
def answer(o):
    t = round(o["time"] - start)
    asked = call("/services").count(b"<power>")
    return {"commands": {"b-1": {"p_w": t + asked + (t >= int(sys.argv[2]))}}}
start, way, seen = json.loads(call("/v1/site"))["start_time"], sys.argv[1], None
o = json.loads(call("/v1/step", {}) if way == "blind" else call("/v1/observation"))
while not o["done"]:
    if way == "poll":
        if o["time"] != seen:
            call("/v1/commands", answer(o))
        seen, o = o["time"], json.loads(call("/v1/observation"))
        time.sleep(0.01)
    else:
        time.sleep(0.12 * (way == "slow"))
        o = json.loads(call("/v1/step", answer(o)))
"""


def replay(run, until=None, **overrides):
    with Player(run, {key.replace("__", "."): value for key, value in overrides.items()}) as player:
        return player.play(until)


def short_loop(study, **keys):
    keys = closed_loop(study, (1, 10, 20, -20000), checks=[], **keys)
    return keys | {"simulation": {"start_time": START, "duration": 40}}


@pytest.mark.parametrize("links", [[], LOSSY], ids=["direct", "lossy"])
def test_the_reference_derms_answers_as_it_did_with_no_feeder_and_no_input_file(study, links):
    feeder = shutil.copytree(IEEE13, study.folder / "feeder")
    run = study.run(**short_loop(study, links=links, model__feeder=feeder / "ieee13.dss"))
    shutil.rmtree(feeder)
    (study.folder / "schedule.xml").unlink()
    before = {path: path.stat().st_mtime_ns for path in run.folder.rglob("*")}
    assert len(run.commands) > 10
    assert replay(run)[:2] == (
        True,
        "The DERMS answered 40 observations as it did in the run, up to 2019-10-02T18:00:39Z.",
    )
    assert before == {path: path.stat().st_mtime_ns for path in run.folder.rglob("*")}


def test_a_changed_line_is_stopped_at_the_first_step_where_it_matters(study):
    source = (ROOT / "mutants/plain.py").read_text()
    study.write("mine.py", source)
    run = study.run(**short_loop(study, derms={"type": "mine.py:Plain"}))
    study.write("mine.py", source.replace("self.own_w(der) + change_w}", "self.own_w(der) + 0.9 * change_w}"))
    ending = replay(run)
    assert (ending.is_same, ending.time) == (False, START + 10)
    assert ending.details[0] == 'bess-1: then {"p_w":-2000.0}, now {"p_w":-1800.0}'
    assert replay(run, until=START + 9).is_same


@pytest.mark.parametrize(
    ("then", "now", "words"),
    [
        ("{'b-1': {'p_w': 1}}", "{'b-1': {'p_w': 1}} if t < 3 else None", 'then {"p_w":1.0}, now nothing'),
        ("None", "{'b-2': {'q_var': 1}} if t == 3 else None", 'b-2: then nothing, now {"q_var":1.0}'),
        ("{'b-1': {'p_w': 1}}", "{'b-1': {'p_w': 1} if t < 3 else None}", "now null (released)"),
        ("{'b-1': {'p_w': 1, 'begins': o.time}}", "{'b-1': {'p_w': 1, 'begins': o.time + (t == 3) / 100}}", "03.01"),
        ("{'b-1': {'volt_var': True}}", "{'b-1': {'volt_var': t < 3 or [[0.9, -0.1], [1.1, 0.1]]}}", "[1.1,0.1]"),
        ("{'b-1': [{'duration_s': 9}, {'p_w': 1}]}", "{'b-1': [{'duration_s': 9}, {'p_w': 1 + (t > 2)}]}", '"p_w":2'),
        ("None", "{'c': {'p_w': 1}} if t == 3 else None", '"c" is refused now'),
        ("{} if t < 3 else 1 / 0", "{}", "In the run: at 2019-10-02T18:00:03Z, the DERMS crashed"),
    ],
)
def test_each_kind_of_difference_is_found(study, then, now, words):
    run = study.run(derms=scripted(study, then), **ONE)
    assert replay(run).is_same == ("1 / 0" not in then)
    scripted(study, now)
    ending = replay(run)
    assert (ending.is_same, ending.time) == (False, START + 3) and words in ending.details[0]


def test_arrays_and_a_dictionary_that_say_the_same_are_no_difference(study):
    run = study.run(derms=scripted(study, "{'B-2': None, 'b-1': {'p_w': t}}"), **ONE)
    scripted(study, "me.Setpoints(p_w=t, where=[True, False])")
    assert replay(run).is_same


def test_what_the_derms_looked_up_is_given_again_and_what_it_did_not_is_named(study):
    looked_up = "site.linear_model('671').voltage_pu.sum() + len(site.below('line.632-633')) + len(site.elements)"
    answer = f"{{'b-1': {{'p_w': {looked_up} + (np.nansum(o.arrays.element_p_w) / 1e6 if t == 4 else 0)}}}}"
    run = study.run(derms=scripted(study, answer), **ONE)
    assert replay(run).is_same and run.commands.value.nunique() == 2
    scripted(study, answer.replace("t == 4", "t == 2"))
    assert "(step 2) the DERMS asks for the observation's elements" in replay(run).sentence
    scripted(study, answer.replace("'671'", "'632'"))
    assert "(step 0) the DERMS asks for site.linear_model(632)" in replay(run).sentence


def test_only_the_derms_can_be_set_and_a_crash_is_a_difference(study):
    run = study.run(derms=scripted(study, "None"), **ONE)
    with pytest.raises(me.InputError, match="Set only keys of `derms`"):
        replay(run, simulation__duration=3)
    scripted(study, "None if t < 2 else [][0]")
    assert isinstance(replay(run).error, IndexError)


@pytest.mark.long
@pytest.mark.parametrize(
    ("scenario", "duration", "change"),
    [
        ("rt_opf/links", 120, {"derms": {"type": "proportional"}}),
        ("pem/delays", 120, {"derms__baseline_w": 1e3}),
        ("transactive/price_spike", "4h", {"derms": {"type": "proportional"}}),
        ("acceptance/limits/moving_limits", None, {"derms__type": "mutants.keeping.meters:TenPercentOver"}),
        ("acceptance/limits/overloaded_transformer", None, {"derms__type": "mutants.wrong.amounts:Idle"}),
        ("acceptance/lost_commands", None, {"derms__type": "mutants.wrong.amounts:Short"}),
    ],
)
def test_each_derms_that_ships_answers_as_it_did_and_another_does_not(study, scenario, duration, change):
    overrides = {"checks": None} | ({"simulation.duration": duration} if duration else {})
    run = me.run(ROOT / f"config/{scenario}.yaml", overrides=overrides)
    assert replay(run).is_same
    assert not replay(run, **change).is_same


@pytest.mark.parametrize(
    ("way", "pace"),
    [("step", "fast"), *(pytest.param(way, 20, marks=pytest.mark.long) for way in ("step", "slow", "blind", "poll"))],
)
def test_a_program_over_http_is_given_the_steps_that_it_saw(study, way, pace):
    study.write("client.py", CLIENT)
    keys = short_loop(study, derms={"type": "http", "command": ["python", "client.py", way, "99"]}, **ONE)
    keys["simulation"]["pace"] = pace
    run = study.run(**keys)
    assert replay(run).is_same
    ending = replay(run, derms__command=["python", "client.py", way, "20"])
    first = run.commands.value[run.commands.value >= 21].min() - 1  # the first second from 20 on that it answered
    assert not ending.is_same
    assert ending.time == START + first or (way == "poll" and ending.time > START + first)  # see the manual


@pytest.mark.long
def test_the_command_stops_in_the_debugger_at_the_failure_and_no_time_out_fires(study):
    answer = "__import__('os')._exit(0) if t == 2 and __import__('os').path.exists('exit') else None"
    run = study.run(**closed_loop(study, derms=scripted(study, answer) | {"timeout": 0.5}))
    typed = "import time; time.sleep(1); print('second', o.time - self.site.start_time)\nc\n"
    result = study.me("replay", run.folder, "--until", "failure", "--pdb", input=typed)
    assert result.returncode == 0 and "second 60" in result.stdout and "61 observations" in result.stdout
    result = study.me("replay", run.folder, "--until", "18:00:07", "--pdb", input="p o.time\nq\n")
    assert result.returncode == 130 and str(START + 7) in result.stdout and "differently" not in result.stdout
    assert study.me("replay", run.folder, "--until", "1h").returncode == 2
    assert study.me("replay", ROOT / "tests/releases/r44898d4/service").stderr.count("an earlier release") == 1
    study.write("exit", "")
    result = study.me("replay", run.folder)
    assert result.returncode == 1 and "--until 2019-10-02T18:00:02Z --pdb" in result.stdout


@pytest.mark.parametrize("file", ["nameplates.npz", "lookups.jsonl", "0000000.arrow", "linear_model-1.npz"])
@pytest.mark.long
def test_a_damaged_record_is_not_blamed_on_the_derms(study, file):
    run = study.run(derms=scripted(study, "{'b-1': {'p_w': site.linear_model().voltage_pu.sum()}}"), **ONE)
    (path := run.folder / "observations" / file).write_bytes(path.read_bytes()[:-30])
    with pytest.raises(me.InputError, match=f"{file} is (damaged|missing or cut short)"):
        replay(run)


@pytest.mark.long
def test_names_that_are_not_text_and_locations_in_any_order_are_no_difference(study):
    answer = "{'b-1': {'\\udc80': 1}, 'x\\udc80' * 200: {}, 'b-2': {'p_w': site.linear_model(%s).voltage_pu.sum()}}"
    run = study.run(derms=scripted(study, answer % "iter(['671', '632'])"), **ONE)
    scripted(study, answer % "['632', '671']")
    assert replay(run).is_same


@pytest.mark.long
def test_a_changed_report_of_any_der_is_a_difference(study):
    loop = "for n in range(12):\n    call(f'/v1/ders/r{n}', {'p_w': int(sys.argv[1]) * (n == 9)}, 'PUT')\n"
    study.write(
        "client.py",
        CLIENT.partition("def answer")[0] + f"{loop}while b'\"done\":true' not in call('/v1/step', {{}}): pass",
    )
    remote = {"type": "remote", "locations": {f"r{n}": "671" for n in range(12)}}
    run = study.run(der_sources=[remote], derms={"type": "http", "command": ["python", "client.py", "1"]})
    assert replay(run).is_same
    assert replay(run, derms__command=["python", "client.py", "2"]).details == (
        "the power reported for r9: then 1 W, now 2 W",
    )

import base64
import logging
import signal
import socket
import subprocess
import threading
from contextlib import closing

import pytest

import me
from me.edm.gridappsd import connection, simulation
from me.hosting.sockets import free_port
from me.platform.service.broker import Broker
from tests.platform.stand_ins import LOGINS, ODD_PASSWORD, TOKEN, Service, is_measurement, log_of
from tests.scenarios import ME, START, events, powers

pytestmark = pytest.mark.long

RAMP = {second: 1000 * second for second in range(10)}


def failure(study, **keys):
    """The message of a run that ME cannot finish, and what it kept."""
    with pytest.raises(me.MEError) as caught:
        study.run(simulation__duration=30, **keys)
    assert caught.value.exit_code == 3
    folders = list(study.folder.glob("runs/*"))
    return str(caught.value), me.load_run(folders[0]) if folders else None


def on_log(text, replacement):
    return lambda body: replacement(body) if log_of(body) == text else [body]


def test_no_broker_is_exit_3_with_the_address_and_the_hint(study):
    edm = {"backend": "gridappsd", "host": "127.0.0.1", "port": free_port()}
    result = study.me("run", "--config", study.scenario(edm=edm))
    assert result.returncode == 3
    (line,) = result.stderr.splitlines()
    assert f"No GridAPPS-D broker listens at 127.0.0.1:{edm['port']}. Start one with `me platform up`" in line


def test_a_port_that_is_no_broker_does_not_hang(study, monkeypatch):
    monkeypatch.setattr(connection, "CONNECT_S", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        edm = {"backend": "gridappsd", "host": "127.0.0.1", "port": mute.getsockname()[1]}
        assert "does not answer as a STOMP broker" in failure(study, edm=edm)[0]


def test_a_broker_with_no_platform_behind_it_does_not_hang(study, broker):
    edm = {"backend": "gridappsd", "host": "127.0.0.1", "port": broker.port, "timeout": 0.2}
    assert "is up, but GridAPPS-D has not answered a query in 0.2 s" in failure(study, edm=edm)[0]


def test_a_wrong_password_is_bad_input_and_is_not_shown(study, service, monkeypatch):
    monkeypatch.setenv("GRIDAPPSD_PASSWORD", "not-the-one")
    error = study.input_error(edm=service.edm)
    assert 'refused the login of "system"' in error and "GRIDAPPSD_PASSWORD" in error
    assert "not-the-one" not in error


def test_a_login_that_only_the_token_issuer_refuses_is_bad_input(study, service):
    service.logins["system"] = "another"
    assert "refused the login" in study.input_error(edm=service.edm)


def test_the_password_reaches_neither_a_log_nor_the_run_folder(study, service, monkeypatch, caplog):
    monkeypatch.setenv("GRIDAPPSD_PASSWORD", ODD_PASSWORD)
    with caplog.at_level(logging.DEBUG), caplog.at_level(logging.DEBUG, "stomp.py"):
        run = study.run(edm=service.edm | {"user": "odd"})
    assert run.passed and "established connection" in caplog.text
    written = caplog.text.encode() + b"".join(path.read_bytes() for path in run.folder.rglob("*") if path.is_file())
    for secret in (b"s3cr", base64.b64encode(f"odd:{ODD_PASSWORD}".encode()), TOKEN.encode()):
        assert secret not in written


def test_an_unknown_feeder_is_bad_input_that_lists_the_known(study, service):
    error = study.input_error(edm=service.edm | {"feeder_id": "_0000"})
    assert f'no feeder with the mRID "_0000". It has ieee13 ({service.model.feeder.mrid})' in error


def test_a_feeder_with_no_der_ems_is_bad_input(study, serve):
    error = study.input_error(edm=serve(der_ems=None).edm, der_sources=study.replay(der=("675", {0: 1})))
    assert "has no DER-EMs. Insert those that the scenario needs with `me platform load" in error


@pytest.mark.parametrize(
    ("simulation", "words"),
    [({"start_time": START + 0.5, "duration": 9}, "whole second"), ({"start_time": START, "duration": 3}, "Lengthen")],
)
def test_times_that_the_platform_cannot_take_are_bad_input(study, service, simulation, words):
    assert words in study.input_error(edm=service.edm, simulation=simulation)


def test_a_simulation_that_never_starts_ends_at_the_timeout(study, service):
    service.tamper = lambda body: [] if log_of(body) or is_measurement(body) else [body]
    message, run = failure(study, edm=service.edm | {"timeout": 3})
    assert "has not started in 3 s" in message
    assert run.status == "error"


def test_an_error_log_ends_the_run_and_keeps_what_was_measured(study, service):
    error = {"logMessage": "Error in run simulation:\n the solver gave up", "logLevel": "ERROR"}
    service.tamper = on_log("incrementing to 8", lambda body: [body | error])
    message, run = failure(study, edm=service.edm)
    assert "failed at second 7: Error in run simulation: the solver gave up" in message
    assert sorted(set(run.voltages.time - START)) == [3, 6]
    assert events(run, "error").message.tolist() == [message]


def test_a_step_with_no_solution_ends_the_simulation_with_its_cause(study, serve):
    service = serve(der_ems=study.write("ders.txt", "huge,634,ABC,Battery,100000,0.48,0,0"))
    message, _ = failure(study, edm=service.edm, der_sources=study.replay(der=("634", {0: 0, 4: 10e6})))
    assert "failed at second 4: The step has no solution" in message


def test_a_simulation_that_someone_else_stops_is_no_pass(study, service):
    stopped = {"logMessage": "Stopping the simulation", "processStatus": "CLOSED"}
    service.tamper = on_log("incrementing to 5", lambda body: [body, body | stopped])
    assert "was stopped at second 5 of 30, and not by ME" in failure(study, edm=service.edm)[0]


def test_a_broker_killed_in_mid_run_is_exit_3_and_keeps_what_was_measured(study, activemq):
    with closing(Broker(0, LOGINS | {TOKEN: ""})) as broker, closing(Service(broker.port)) as service:
        source = f"""
import os, me

class Saboteur(me.DERSource):
    def ders(self):
        return []

    def power(self, time):
        if time == {START + 7}:
            os.kill({broker.process.pid}, 9)
        return []
"""
        study.write("saboteur.py", source)
        message, run = failure(study, edm=service.edm, der_sources=[{"type": "saboteur.py:Saboteur"}])
    assert f"The connection to the broker at 127.0.0.1:{broker.port} was lost" in message
    assert sorted(set(run.voltages.time - START)) == [3, 6]


@pytest.mark.parametrize(
    "tamper",
    [
        on_log("incrementing to 5", lambda body: []),
        on_log("incrementing to 10", lambda body: []),
        on_log("The simulation has resumed.", lambda body: []),
        lambda body: [body, body] if log_of(body) or is_measurement(body) else [body],
        on_log("incrementing to 5", lambda body: [body, body | {"logMessage": "incrementing to 2"}, "no JSON", "[]"]),
    ],
    ids=["a step lost", "the last step lost", "resumes lost", "all twice", "an old line and rubbish"],
)
def test_a_missed_or_repeated_log_line_does_not_move_the_clock(study, service, tamper):
    service.tamper = tamper
    run = study.run(edm=service.edm, der_sources=study.replay(der=("675", RAMP)), simulation__duration=10)
    assert (run.ders.time - START).tolist() == [3, 6, 9]
    assert powers(run, "der") == powers(run, "der", "requested_p_w") == pytest.approx([2000, 5000, 8000])
    assert run.summary["steps"] == 10 and run.events.empty


def test_a_missed_pause_line_is_asked_for_again(study, service):
    lines = []

    def lose_the_fifth(body):
        lines.append(body)
        return [] if len(lines) == 5 else [body]

    service.tamper = on_log("The simulation has paused.", lose_the_fifth)
    run = study.run(edm=service.edm, der_sources=study.replay(der=("675", RAMP)), simulation__duration=10)
    assert powers(run, "der") == pytest.approx([2000, 5000, 8000])


def test_a_missed_measurement_is_an_empty_row_that_fails_a_check(study, service, monkeypatch):
    monkeypatch.setattr(simulation, "_TIMEOUT_S", 1.5)
    service.tamper = lambda body: [] if is_measurement(body) and body["message"]["timestamp"] == START + 6 else [body]
    run = study.run(
        edm=service.edm, simulation__duration=10, checks=[{"type": "voltage", "min_pu": 0.8, "max_pu": 1.2}]
    )
    assert run.voltages.groupby("time").voltage_pu.count().astype(bool).tolist() == [True, False, True]
    assert not run.passed and "1 measurement" in run.checks[0].reason
    assert events(run, "stale").time.tolist() == [START + 6]


def test_ctrl_c_stops_the_platforms_simulation(study, service):
    scenario = study.scenario(edm=service.edm, simulation__duration="1d")
    command = [*ME, "run", "--config", scenario, "--out", "run"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, preexec_fn=_default_ctrl_c) as process:
        timer = threading.Timer(90, process.kill)
        timer.start()
        service.wait_for_log("incrementing to 10")
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
        timer.cancel()
    service.wait_for_log("Stopping the simulation")
    service.wait_for_log("complete")
    run = me.load_run("run")
    assert run.status == "interrupted" and START + 6 in set(run.voltages.time)


def test_an_interrupt_while_the_model_is_built_stops_the_simulation_once_it_listens(study, service, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(simulation.Simulation, "_wait_for_pause", interrupt)
    service.hears = lambda body: not (body and "command" in body) or any(map(log_of, service.sent))
    with pytest.raises(KeyboardInterrupt):
        study.run(edm=service.edm, simulation__duration="1d")
    service.wait_for_log("Stopping the simulation")


def _default_ctrl_c():
    """A test runner in the background ignores SIGINT, and its children would too."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)

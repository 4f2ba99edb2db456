"""ME's client and the stock py20305 program, each with a battery of one run, are given the same schedules."""

import math
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event
from typing import NamedTuple

import pytest

from me.hosting.sockets import LOOPBACK, listen, url_of
from me.protocols.ieee2030_5.certificates import SERVER, Certificates, of_device
from me.protocols.ieee2030_5.server.directory import Control, Directory
from tests.protocols.ieee2030_5.peers.outside import fed_by_wall_time
from tests.protocols.ieee2030_5.peers.schedules import CASES, END, LATE, STRONG, WEAK
from tests.protocols.ieee2030_5.peers.serving import serving
from tests.scenarios import START

pytestmark = pytest.mark.long

CLIENTS = ("me", "py20305")
RATED = 5000
JOINING_S = 30  # for all clients to find their programs
BEFORE_S, AFTER_S = 2, 4  # around a change, for the server's whole seconds, the run's steps and a busy machine


class Responses(list):
    """In their order, and with any that came twice."""

    add = list.append


class Scripted(Control):
    """A control that stays listed after its end, and shows any status."""

    latest_end = math.inf
    marked = None

    def status(self, now):
        return self.marked or super().status(now)


class Played(NamedTuple):
    run: object
    zero: int  # the wall time from which the schedules count
    controls: dict  # by DER
    findings: list


def der_of(client, case):
    return f"{client}-{list(CASES).index(case) + 1}"


def modes_of(w, limit=None):
    return {name: percent / 100 for name, percent in (("opModFixedW", w), ("opModMaxLimW", limit)) if percent}


def control_of(event, directory, zero):
    times = (zero + second for second in (event.start, event.end, event.created))
    return Scripted(
        directory.new_mrid(), modes_of(event.w, event.limit), *times, *event.randomize, responses=Responses()
    )


def enrol(directory, der, lfdi, case):
    programs = [directory.new_program(primacy) for primacy in (STRONG, WEAK)]
    for program in programs:
        program.default = modes_of(case.defaults[program.primacy])
    directory.new_premises(der, lfdi).assignments[0].programs = programs
    directory.register(lfdi, None, in_band=False)


def publish(premises, case, controls, zero, second):
    """Make the lists as they are at that second of the schedule."""
    for program in premises.programs:
        program.controls = []
        for event, control in zip(case.events, controls, strict=True):
            if event.marked and event.marked[0] <= second:
                control.marked = event.marked[1], zero + event.marked[0]
                control.created = control.marked[1] if event.renewed else control.created
            if event.primacy == program.primacy and event.created <= second and not (event.removed and second >= LATE):
                program.controls.append(control)
                premises.controls[control.mrid] = control


def direct(listener, certificates, cases, ready, over):
    """The server answers only once py20305 is loaded, so that the run and the schedules begin together."""
    while not (ready.exists() or over.wait(0.1)):
        pass
    directory, zero = Directory(time.time, 10, 300, 111115, 0), int(time.time()) + JOINING_S
    directory.csip_aus = False
    controls = {der: [control_of(event, directory, zero) for event in case.events] for der, case in cases.items()}
    for der, case in cases.items():
        enrol(directory, der, certificates.lfdi(of_device(der)), case)
        publish(directory.premises[der], case, controls[der], zero, -JOINING_S)
    with serving(listener, certificates, directory) as witness:
        over.wait(zero + LATE - time.time())
        with directory.lock:
            for der, case in cases.items():
                publish(directory.premises[der], case, controls[der], zero, LATE)
        over.wait()
    return zero, controls, witness.findings


def play(study):
    folder = study.folder
    cases = {der_of(client, name): case for client in CLIENTS for name, case in CASES.items()}
    certificates, ready, over = Certificates(folder / "pki", "test", False), folder / "ready", Event()
    certificates.issue([SERVER, *map(of_device, cases)])
    battery = {"type": "batteries", "count": len(CASES), "at": "671", "rated_w": RATED}
    with listen(LOOPBACK, 0, "test") as listener, ThreadPoolExecutor() as pool:
        url = url_of("https", *listener.getsockname())
        directing = pool.submit(direct, listener, certificates, cases, ready, over)
        try:
            run = study.run(
                simulation={"start_time": START, "duration": JOINING_S + END + 2, "pace": 1, "measurement_interval": 1},
                der_sources=[battery | {"name": client} for client in CLIENTS],
                derms={
                    "type": "external",
                    "command": [sys.executable, Path(__file__).with_name("gateways.py"), url, folder / "pki", ready],
                    "timeout": 120,
                    "protocols": [
                        {"type": "ieee2030_5_client", "ders": "me-*", "url": url, "certificates": "pki"},
                        {"type": "sunspec"},
                    ],
                },
                log={"tables": ["ders"]},
            )
        finally:
            over.set()
        return Played(run, *directing.result())


def allowed(second, changes):
    """The powers that a timeline allows at one time: two while a change is due, and otherwise one."""
    powers = {10}
    for when, power in changes.items():
        earliest, latest = when if isinstance(when, tuple) else (when, when)
        if second >= earliest - BEFORE_S:
            powers = {power} if second > latest + AFTER_S else powers | {power}
    return powers


def departures(played, der, conduct):
    fed = fed_by_wall_time(played.run, der)
    fed = (100 * fed / RATED).round().set_axis(fed.index - played.zero).loc[-BEFORE_S - 3 : END]
    assert len(fed) >= END
    return [f"{w:g}% at {second:.0f} s" for second, w in fed.items() if w not in allowed(second, conduct.w)]


def faults(played, der, conduct):
    responses = [list(control.responses) for control in played.controls[der]]
    return departures(played, der, conduct) + [f"the responses are {responses}"] * (responses != conduct.responses)


def test_both_clients_keep_to_the_standard_but_for_py20305s_known_departures(study):
    """One test, since tests that shared the run could be given to several workers, and each would repeat it."""
    played, found = play(study), {}
    for name, case in CASES.items():
        found["me", name] = faults(played, der_of("me", name), case.standard)
        found["py20305", name] = faults(played, der_of("py20305", name), case.py20305 or case.standard)
    assert not any(found.values()), "\n".join(f"{key}: {each}" for key, each in found.items() if each)
    # The margins are narrow enough to tell the two conducts apart by power alone.
    differing = [name for name, case in CASES.items() if departures(played, der_of("py20305", name), case.standard)]
    assert differing == [name for name, case in CASES.items() if case.py20305]
    assert played.findings == []

"""ME's client with gridappsd-2030-5, a server that often breaks the standard."""

import os
import shutil
import socket
import ssl
import subprocess
import time
from contextlib import contextmanager, suppress
from http.client import HTTPSConnection

import pytest
import yaml

from me.hosting.sockets import LOOPBACK, free_port
from me.protocols.ieee2030_5.certificates import AUTHORITY, SERVER, Certificates, of_device
from tests.protocols.ieee2030_5.peers.outside import fed_by_wall_time, python_of
from tests.protocols.ieee2030_5.runs import said, totals
from tests.scenarios import START, events

pytestmark = pytest.mark.long

# It loads an adapter for the GridAPPS-D platform even where that is not installed.
PROGRAM = """
import ieee_2030_5.adapters.gridappsd_adapter as adapter
adapter.GridAPPSDAdapter = None
from ieee_2030_5.__main__ import _main
_main()
"""
CONTROL = """<DERControl xmlns="urn:ieee:std:2030.5:ns"><mRID>0123456789ABCDEF0123456789ABCDEF</mRID>
<creationTime>{now}</creationTime><EventStatus><currentStatus>0</currentStatus><dateTime>{now}</dateTime>
<potentiallySuperseded>false</potentiallySuperseded></EventStatus>
<interval><duration>{duration}</duration><start>{start}</start></interval>
<DERControlBase><opModFixedW>6000</opModFixedW></DERControlBase></DERControl>"""
LEAD_S, DURATION_S, MARGIN_S = 20, 14, 4


@contextmanager
def gridappsd(study, known):
    """It holds the certificates of bess-1 and bess-2, and has an EndDevice for each that is `known`.

    ME issues them, since the server's own --create-certs leaves keys at fixed paths under /tmp.
    """
    python, port, home = python_of("gridappsd"), free_port(), study.folder / "server"
    certificates = Certificates(study.folder / "pki", "test", allow_gcm=True)
    names = {SERVER: f"{LOOPBACK}:{port}", "admin": "admin"} | {of_device(der): der for der in ("bess-1", "bess-2")}
    certificates.issue(names)
    for folder in ("certs", "private", "combined"):
        (home / "tls" / folder).mkdir(parents=True)
    for party, name in (names | {AUTHORITY: "ca"}).items():
        shutil.copy(certificates.paths(party)["cert"], home / "tls" / "certs" / f"{name}.crt")
        shutil.copy(certificates.paths(party)["key"], home / "tls" / "private" / f"{name}.pem")
    default = {"DERControlBase": {"opModConnect": True}}
    settings = {
        "server": LOOPBACK,
        "port": port,
        "tls_repository": "tls",
        "openssl_cnf": str(study.write("server/openssl.cnf", "")),
        "generate_admin_cert": True,
        "devices": [{"id": der, "pin": 111115, "fsas": ["all"], "ders": [der]} for der in known],
        "default_program": {"description": "peak", "primacy": 1, "DefaultDERControl": default},
    }
    command = [python, "-c", PROGRAM, study.write("server/config.yml", yaml.safe_dump(settings))]
    # It empties a folder under HOME, and its Time needs a zone with summer time.
    environment = {"PATH": os.environ["PATH"], "HOME": str(home), "TZ": "America/Los_Angeles"}
    log = home / "server.log"
    with log.open("w") as out, subprocess.Popen(command, cwd=home, env=environment, stdout=out, stderr=out) as server:
        try:
            deadline = time.monotonic() + 120
            while not listens(port):
                assert server.poll() is None and time.monotonic() < deadline, log.read_text()
                time.sleep(0.2)
            yield port, certificates.context("admin", ssl.PROTOCOL_TLS_CLIENT)
        finally:
            server.kill()


def listens(port):
    with suppress(OSError), socket.create_connection((LOOPBACK, port), timeout=1):
        return True
    return False


def run_against(study, port, duration):
    client = {"url": f"https://{LOOPBACK}:{port}/dcap", "certificates": "pki", "allow_gcm": True, "pin": 111115}
    return study.run(
        simulation={"start_time": START, "duration": duration, "pace": 1, "measurement_interval": 1},
        der_sources=[{"type": "batteries", "name": "bess", "count": 2, "at": "671", "rated_w": 5000}],
        derms={"type": "external", "protocols": [{"type": "ieee2030_5_client", "poll": 5, "post": 5} | client]},
        checks=[{"type": "protocol", "rules": ["schema", "requests"]}],
        log={"tables": ["ders"]},
    )


def test_a_registered_der_follows_its_control_though_the_server_breaks_the_schema(study):
    with gridappsd(study, known=["bess-1", "bess-2"]) as (port, admin):
        now, connection = int(time.time()), HTTPSConnection(LOOPBACK, port, context=admin, timeout=30)
        start, end = now + LEAD_S, now + LEAD_S + DURATION_S
        connection.request("POST", "/admin/derp/1/derc", CONTROL.format(now=now, start=start, duration=DURATION_S))
        assert connection.getresponse().status == 201
        connection.close()
        run = run_against(study, port, LEAD_S + DURATION_S + 2 * MARGIN_S)

    assert sorted(events(run, "registered").subject) == ["bess-1", "bess-2"]
    fed = fed_by_wall_time(run, "bess-1").round()
    assert set(fed.loc[: start - MARGIN_S]) <= {0}
    assert set(fed.loc[start + MARGIN_S : end - MARGIN_S]) == {3000}
    assert set(fed.loc[end + MARGIN_S :]) == {0}
    assert set(fed_by_wall_time(run, "bess-2")) == {0}
    assert any('"/tm" breaks the schema' in each for each in said(run, "finding"))
    assert totals(run)["schema"][1] and not run.passed
    # It refuses a list of readings, so each DER sends it only one.
    assert len([each for each in said(run, "finding") if "/mup" in each and "with 400" in each]) == 2


def test_a_der_that_the_server_was_not_told_of_cannot_register_in_band_and_is_named(study):
    with gridappsd(study, known=["bess-1"]) as (port, _):
        run = run_against(study, port, 10)
    assert list(events(run, "registered").subject) == ["bess-1"]
    assert 'The server answered GET "/dcap" of bess-2 with 500.' in said(run, "finding")
    assert any("bess-2 never got the server's list of devices" in each for each in said(run, "finding"))

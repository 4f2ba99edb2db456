"""Limits and curves reach a DERMS that is a program of its own, and it gets a verdict."""

import sys

import pytest
from pytest import approx

from tests.checks.homes import limit, street, sun
from tests.scenarios import ROOT, START, at

pytestmark = pytest.mark.long

EXAMPLE = {"type": "http", "command": [sys.executable, "-I", "-S", str(ROOT / "examples" / "http_derms.py")]}
GROUPS = {"all": {"below": "line.trunk"}}
# It switches its heater off while the XML has a disconnect, or a limit under 5 kW for ash.
BY_FILES = """
import os, pathlib, time, xml.etree.ElementTree as xml
while True:
    posted = xml.parse(os.environ["ME_POSTED"])
    limits = [each for each in posted.iter("CustomerLimit") if each[0].text == "ash"]
    is_off = any(float(each[1].text) < 5000 for each in limits)
    is_off |= any(each.text == "disconnect" for each in posted.iter("service_type"))
    pathlib.Path("next").write_text("P,0" if is_off else "P,4500")
    os.replace("next", "heaters/DER00001_Busa.csv")
    time.sleep(0.01)
"""


def table(study, *rows):
    lines = (f"{START + second},{customer},{limit_w}" for second, customer, limit_w in rows)
    return study.write("limits.csv", "\n".join(["time,customer,limit_w", *lines]))


@pytest.mark.parametrize("links", [[], [{"path": "services", "delay": 2}]], ids=["direct", "late"])
def test_the_http_example_keeps_each_kind_that_ders_can_keep_by_themselves(study, links):
    moving = table(study, (0, "ash", 3000), (0, "birch", 2000), (40, "ash", 1000), (40, "birch", 2000))
    asked = [
        {"type": "import_limit", "limit_w": 800},
        {"type": "generation_limit", "share": 0.3},
        {"type": "volt_var", "curve": [[0.9, 0], [1.1, 0.4]]},
        {"type": "disconnect"},
    ]
    services = [limit(limit_w=None, path=moving)]
    services += [each | {"group": "all", "begins": 100 * n, "duration": 60} for n, each in enumerate(asked, 1)]
    run = street(
        study,
        "None",
        *services,
        duration=500,
        derms=EXAMPLE,
        links=links,
        der_sources=[
            sun(study, shares={0: 1, 80: 1, 81: 0, 180: 0, 181: 1, 1000: 1}),
            {"type": "batteries", "customers": 1},
        ],
        model__groups=GROUPS,
        check={"response_time": 20},
        simulation={"start_time": START, "duration": 500, "measurement_interval": 1},
        log={"tables": ["customers"]},
    )
    assert [check.passed for check in run.checks] == [True] * 5, run.checks
    assert at(run.customers, 38).p_w.tolist() == approx([-3000, -2000, -3000], abs=5)
    assert at(run.customers, 68).p_w.tolist() == approx([-1000, -2000, -3000], abs=5)


@pytest.mark.parametrize("reads", [True, False])
def test_a_derms_that_reads_the_xml_and_writes_a_heaters_file_is_judged(study, reads):
    study.write("heaters/DER00001_Busa.csv", "P,4500")
    study.write("by_files.py", BY_FILES if reads else BY_FILES.replace("if is_off", "if False"))
    moving = table(study, (0, "ash", 6000), (20, "ash", 1000), (60, "ash", 6000))
    run = street(
        study,
        "None",
        limit("import_limit", limit_w=None, path=moving, duration=70),
        {"type": "disconnect", "group": "all", "begins": 100, "duration": 50},
        derms={"type": "files", "command": [sys.executable, "-I", "-S", "by_files.py"]},
        der_sources=[{"type": "rwh", "path": "heaters"}],
        model__groups=GROUPS,
        simulation={"start_time": START, "duration": 160, "pace": 30},
        check={"response_time": 30},
    )
    assert [(check.passed, check.figures["tested_s"] > 0) for check in run.checks] == [(reads, True)] * 2, run.checks
    assert reads or "ash by up to 4 kW for 10 s" in run.checks[0].reason

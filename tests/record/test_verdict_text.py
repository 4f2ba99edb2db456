"""`Run.assert_passed`, and a `Run` in a notebook."""

import json
import shutil

import pytest
from lxml import html

import me
from tests.scenarios import ROOT

RELEASE = ROOT / "tests/releases/r44898d4"
NAME = '<img src=x onerror="alert(1)">$x$\nPASSED\x1b[2J'


def with_summary(tmp_path, **keys):
    summary = shutil.copytree(RELEASE / "service", tmp_path / "run") / "summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | keys))
    return me.load_run(summary.parent)


def test_a_run_that_passed_raises_nothing():
    me.load_run(RELEASE / "service").assert_passed()


def test_each_failed_verdict_is_there_with_its_whole_reason(tmp_path):
    checks = [
        {"name": "service1", "passed": False, "reason": "long " * 500, "figures": {"failed_at": 1570039203.0}},
        {"name": "voltage", "passed": True, "reason": "all is well."},
        {"name": "comfort", "passed": False, "reason": "cold water.", "figures": {"cold_water": 2}},
    ]
    with pytest.raises(AssertionError) as caught:
        with_summary(tmp_path, status="failed", checks=checks).assert_passed()
    assert str(caught.value).splitlines() == [
        "format-1 failed: service1, comfort.",
        "service1: " + "long " * 500,
        "    failed_at = 2019-10-02T18:00:03Z",
        "comfort: cold water.",
        "    cold_water = 2",
        f"Run folder: {tmp_path / 'run'}",
    ]


@pytest.mark.parametrize(
    ("status", "words"),
    [
        ("passed", "Nothing was judged"),
        ("running", "has not ended"),
        ("error", "did not finish.*The disk is full"),
        ("interrupted", "did not finish"),
    ],
)
def test_a_run_with_no_verdict_has_not_passed(tmp_path, status, words):
    run = with_summary(tmp_path, status=status, checks=[], error="The disk is full.")
    with pytest.raises(AssertionError, match=words):
        run.assert_passed()
    assert "PASSED" not in run._repr_html_()


def test_a_notebook_shows_failures_first_and_names_as_text(tmp_path):
    checks = [
        {"name": "voltage", "passed": True, "reason": "all is well."},
        {"name": NAME, "passed": False, "reason": NAME, "figures": {NAME: [NAME]}},
    ]
    run = with_summary(tmp_path, name=NAME, status="failed", checks=checks, warnings=[NAME])
    shown = html.fromstring(run._repr_html_())
    spelled = r'<img src=x onerror="alert(1)">$x$\nPASSED\x1b[2J'
    assert [[cell.text_content() for cell in row[:2]] for row in shown.iter("tr")] == [
        ["FAILED", spelled],
        ["PASSED", "voltage"],
    ]
    assert not shown.xpath("//img")
    with pytest.raises(AssertionError) as caught:
        run.assert_passed()
    assert [line for line in str(caught.value).splitlines() if line.startswith("PASSED") or "\x1b" in line] == []

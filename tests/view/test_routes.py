"""The page's server: what it answers, and whom."""

import hashlib
import html
import os
import re
import shutil

import numpy as np
import pytest

import me
from me.view.curves import _extremes
from me.view.shown_run import ShownRun
from tests.scenarios import ROOT, START, Study, closed_loop, scripted
from tests.view.pages import as_though_going, served

RELEASED = ROOT / "tests/releases/r44898d4"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Thirty batteries, ten of which are told to give 2 kW each from second 3 to second 6."""
    study = Study(tmp_path_factory.mktemp("run"))
    keys = closed_loop(study, derms=scripted(study, "fleet('bess', -20000 if 3 <= t < 6 else None)"), checks=[])
    keys["der_sources"][1]["count"] = 20
    keys["simulation"] |= {"duration": 10, "measurement_interval": 1, "timezone": "America/Los_Angeles"}
    return me.run(study.scenario(**keys), out=study.folder / "run")


@pytest.fixture(scope="module")
def page(run):
    with served(run.folder) as client:
        yield client


def rows_of(text):
    cells = (re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", row, re.DOTALL) for row in text.split("<tr>")[1:])
    header, *rows = ([html.unescape(re.sub(r"<.*?>| [▲▼]", "", cell)) for cell in row] for row in cells)
    return [dict(zip(header, row, strict=True)) for row in rows]


def lines_of(answer):
    return {trace["name"]: trace["y"] for figure in answer["figures"].values() for trace in figure["traces"]}


def test_a_moment_has_what_the_derms_was_told_and_what_it_sent(page):
    sent = rows_of(page.get("/moment", at=START + 3, tab="commands")["list"])
    assert [(row["DER"], row["command"], row["status"]) for row in sent] == [
        (f"bess-{number}", "p_w -2,000", "applied") for number in range(1, 11)
    ]
    told = [rows_of(page.get("/moment", at=START + second, wanted="bess-10")["list"])[0] for second in (3, 4)]
    assert [(row["p_w"], row["newest command"]) for row in told] == [("0", "p_w -2,000"), ("-2,000", "p_w -2,000")]
    observation = page.get("/observation", at=START + 4)
    assert (observation["time"], observation["ders"]["bess-1"]["p_w"]) == (START + 4, pytest.approx(-2000))


@pytest.mark.parametrize(
    ("text", "second"),
    [
        ("4", 4),
        ("11:00:04", 4),
        ("2019-10-02T18:00:04.5Z", 4),
        ("2019-10-02 11:00:04", 4),
        ("", 9),
        ("1h", 9),
        ("4s", 4),
        ("2019-10-01 12:00", 0),
    ],
)
def test_a_time_is_read_in_the_runs_zone_and_held_to_its_steps(page, text, second):
    assert page.get("/moment", at=text)["text"] == f"2019-10-02T11:00:0{second}-07:00"


def test_long_lists_are_paged_filtered_and_sorted(page):
    def ders(**query):
        return [row["DER"] for row in rows_of(page.get("/moment", at=4, **query)["list"])]

    assert (len(ders()), ders(page=1), ders(page=99)) == (25, *[[f"other-{n}" for n in range(16, 21)]] * 2)
    assert ders(wanted="GROUP-2") == [f"other-{n}" for n in range(1, 21)]
    assert ders(sort="-p_w")[0] == "other-1" and ders(sort="p_w")[0].startswith("bess")


def test_a_search_finds_ders_customers_buses_and_the_bus_of_a_node(page):
    assert page.get("/search", text=" BESS-1")["exact"] == {"kind": "der", "name": "bess-1"}
    assert page.get("/search", text="675.B")["exact"] == {"kind": "bus", "name": "675"}
    assert [page.get("/search", text="671", kind=kind)["exact"]["kind"] for kind in ("customer", "bus")] == [
        "customer",
        "bus",
    ]
    assert "No DER, customer or bus" in page.get("/search", text="nothing")["html"]
    lines = lines_of(page.get("/curves", kind="der", name="bess-1"))
    assert lines["p_w"] == pytest.approx([0, 0, 0, -2, -2, -2, 0, 0, 0, 0])
    assert lines["set_point_w"] == [None] * 3 + [-2] * 3 + [None] * 4
    assert list(lines_of(page.get("/curves", kind="bus", name="684"))) == ["A", "C"]


def test_thinning_keeps_a_spike_of_one_step_and_a_gap():
    values = np.random.default_rng(0).uniform(size=86_401)
    values[[12_345, 12_346, 12_350, 86_400]] = 9, -9, np.nan, 5
    kept = _extremes(values)
    assert {12_345, 12_346, 12_350, 86_400} <= set(kept) and len(kept) < 1300


def test_only_what_has_changed_is_sent_again(page):
    assert "has no peers" in page.pieces()["connections"]["html"]
    assert page.get("/state", have=",".join(page.get("/state")["digests"]))["pieces"] == {}


@pytest.mark.parametrize(
    ("route", "query", "status", "says"),
    [
        ("/moment", {"at": "noon"}, 409, "is not a time"),
        ("/moment", {"at": "nan"}, 409, "is not a time"),
        ("/moment", {"tab": "__init__"}, 422, "ders"),
        ("/curves", {"kind": "der", "name": "../x"}, 409, "has no DER"),
        ("/state", {"run": 1}, 404, "no such run"),
        *(
            (route, {}, 404, "")
            for route in ("/summary.json", "/report.html", "/../scenario.yaml", "/%2e%2e/scripted.py")
        ),
    ],
)
def test_a_wrong_request_is_told_why_and_no_file_is_served(page, route, query, status, says):
    answer = page.ask(route, **query)
    assert answer[0] == status and says in answer[2]


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://example.org"},
        {"Host": "example.org"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Referer": "http://example.org/"},
    ],
)
def test_other_sites_are_refused(page, headers):
    assert [page.ask(route, headers=headers)[0] for route in ("/", "/state", "/page.js")] == [403] * 3


def test_it_is_read_only_and_cannot_be_framed(page, run):
    def digests():
        return {path: hashlib.sha256(path.read_bytes()).digest() for path in run.folder.rglob("*") if path.is_file()}

    before = digests()
    assert {page.ask("/state", method)[0] for method in ("POST", "PUT", "DELETE", "PATCH", "OPTIONS")} == {405}
    status, headers, _ = page.ask("/", headers={"Sec-Fetch-Site": "none"})
    assert status == 200 and "frame-ancestors 'none'" in headers["Content-Security-Policy"]
    assert page.pieces() and digests() == before


@pytest.mark.parametrize("name", ["services.json", "ders.parquet", "events.parquet/0000000.parquet"])
def test_a_link_out_of_the_folder_is_not_followed(tmp_path, name):
    folder = shutil.copytree(RELEASED / "service", tmp_path / "run")
    with served(folder) as page:
        (folder / name).rename(tmp_path / "outside")
        (folder / name).symlink_to(tmp_path / "outside")
        assert [page.ask(route)[0] for route in ("/state", "/moment", "/search")] == [409] * 3
    with pytest.raises(me.InputError, match="follows no such link"):
        ShownRun(folder)


@pytest.mark.parametrize(
    "name", ["service", *(pytest.param(n, marks=pytest.mark.long) for n in ("market", "frequency"))]
)
def test_a_run_of_the_last_release_opens_and_says_what_it_lacks(name):
    with served(RELEASED / name) as page:
        assert 'class="verdict' in page.pieces()["verdicts"]["html"]
        assert "has no record of what a DERMS was told" in page.get("/moment")["told"]
        if name == "service":
            answer = page.get("/curves", kind="der", name="bess-1")
            assert lines_of(answer)["p_w"] == [0, 0, -3, -3, -3, 0] and "an earlier release" in answer["html"]
            assert [row["p_w"] for row in rows_of(page.get("/moment", at=3)["list"])] == ["2,000", "-3,000"]
            assert list(lines_of(page.get("/curves", kind="bus", name="end"))) == ["A", "B", "C"]


def test_a_run_that_was_killed_shows_what_reached_the_disk_and_says_that_it_is_silent(study):
    going = as_though_going(study.run(checks=[{"type": "voltage", "max_pu": 1.1}]))
    for path in (going.folder, *going.folder.iterdir()):
        os.utime(path, (START, START))
    with served(going.folder) as page:
        pieces = page.pieces()
    assert "6 of 6 steps" in pieces["header"]["html"] and "The run was killed, or" in pieces["header"]["html"]
    assert "Provisional" in pieces["verdicts"]["html"] and "passing" in pieces["verdicts"]["html"]

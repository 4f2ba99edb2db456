import os
import subprocess
import sys
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from me.files.times import TimeError, parse_time, parse_times
from tests.scenarios import START

PACIFIC = ZoneInfo("America/Los_Angeles")
FORWARD, BACK = 1552212000, 1572771600  # 2019-03-10T10:00:00Z and 2019-11-03T09:00:00Z
SPELLINGS = [
    "1570039200",
    "1570039200000",
    "1,570,039,200",
    "1.570039200e9",
    "2019-10-02T18:00:00Z",
    "2019-10-02 11:00-07:00",
    "2019-10-02 20:00 GMT+02",
    "2019/10/02 18:00:00.000 UTC",
    "20191002T180000Z",
    "2 Oct 2019 6:00 PM",
    "Wednesday, October 2, 2019 6:00:00 pm",
    "02.10.2019 18:00",
]


@pytest.mark.parametrize("text", SPELLINGS)
def test_every_spelling_is_the_same_instant(text):
    assert parse_time(text) == START


def test_the_machines_zone_and_locale_change_nothing():
    code = f"from me.files.times import parse_time; print(set(map(parse_time, {SPELLINGS})))"
    elsewhere = os.environ | {"TZ": "NPT-5:45", "LC_ALL": "de_DE.UTF-8"}
    assert subprocess.check_output([sys.executable, "-c", code], env=elsewhere, text=True) == f"{{{START}.0}}\n"


@pytest.mark.parametrize("change", [FORWARD, BACK])
@pytest.mark.parametrize(("step_s", "repeats"), [(900, 1), (3600, 1), (900, 3)])
def test_local_times_stay_evenly_spaced_across_a_clock_change(change, step_s, repeats):
    times = [time for time in range(change - 7200, change + 7201, step_s) for _ in range(repeats)]
    texts = [f"{datetime.fromtimestamp(time, PACIFIC):%Y-%m-%d %H:%M}" for time in times]
    assert parse_times(texts, PACIFIC).tolist() == times


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (["2019-03-10 02:30"], "does not exist"),
        (["2019-11-03 00:30", "2019-11-03 01:30"], "happens twice"),
        (["2019-11-03 00:30", "2019-11-03 01:45", "2019-11-03 03:00", "2019-11-03 01:15"], "happens twice"),
        (["2019-11-03 02:00", "2019-11-03 01:00", "2019-11-03 01:00", "2019-11-03 00:00"], "happens twice"),
        (["13/01/2019", "01/13/2019"], "month must be"),
        (["9999-12-31 23:00"], "not between"),
        (["1" * 100_000], "is not a time"),
    ],
)
def test_a_time_that_is_not_one_instant_is_refused(texts, cause):
    with pytest.raises(TimeError, match=cause):
        parse_times(texts, PACIFIC)

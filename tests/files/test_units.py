"""What a header says of its column is honoured or refused, and never passed over."""

from decimal import Decimal

import pytest

from me.clock import Clock
from me.errors import InputError
from me.files.dialect import SeriesDialect
from me.findings import Findings
from me.grid_operator.signal import SignalSettings, read_signal
from me.model.loads import read_profile
from tests.files.test_tables import parquet
from tests.readers import replayed
from tests.scenarios import START

CLOCK = Clock(START, 1, 7200, 1)


def signal(study, content, **keys):
    content = content if isinstance(content, bytes) else f"{content}\n0,3\n1,4\n"
    found = read_signal(SignalSettings(group="1", path=study.write("s.csv", content), **keys), CLOCK, Findings())
    return found.times[1] - START, found.power_w[0]


def profile(study, text, findings=None, **keys):
    return read_profile(study.write("p.csv", text), SeriesDialect(**keys), CLOCK, findings or Findings())


@pytest.mark.parametrize(
    ("header", "keys", "expected"),
    [
        ("Time,PowerMW", {}, (1, 3e6)),
        ("Time,BMW plant", {}, (1, 3)),
        ("Time,kWatts", {}, (1, 3e3)),
        ("Time,P (kWac)", {}, (1, 3e3)),
        ("Time,P (GW)", {}, (1, 3e9)),
        ("Time,5 MW battery (W)", {}, (1, 3)),
        ("Time,RegD (pu)", {"scale": 1000}, (1, 3000)),
        ("Time,RegD (%)", {"scale": 1000}, (1, 30)),
        ("Time (mins),W", {}, (60, 3)),
        ("Time [hour],W", {}, (3600, 3)),
    ],
)
def test_a_signal_is_read_in_the_units_of_its_header(study, header, keys, expected):
    assert signal(study, header, **keys) == expected


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("Time,Energy (kWh)", "these are Wh"),
        ("Time,Q (kvar)", "these are var"),
        ("Time,RegD (pu)", "Set scale"),
        ("Time,5 MW battery", "unit in doubt"),
        ("Time,p_w (kW)", "unit in doubt"),
        ("Time (cycles),W", '"cycles" is no unit of time'),
        ("Time (m),W", '"m" is no unit of time'),
    ],
)
def test_a_signal_in_another_unit_is_refused(study, header, message):
    with pytest.raises(InputError, match=f"s.csv, line 1, column .*{message}"):
        signal(study, header)


def test_parquets_own_numbers_take_no_decimal_mark(study):
    content = parquet([["Time", "W"], [0.0, Decimal("1.500")], [1.125, Decimal("2.500")]])
    assert signal(study, content, decimal=",") == (1.125, 1.5)


@pytest.mark.parametrize(
    ("header", "cell"), [("Load (percent)", 50), ("load_pct", 50), ("kW/kWp", 0.5), ("load", "50%"), ("p.u.", 0.5)]
)
def test_a_profile_may_name_its_share(study, header, cell):
    assert profile(study, f"Time,{header}\n00:00,{cell}").at(START) == 0.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Time,PV (kW)\n00:00,0.8", "a profile has factors"),
        ("Time,Load (%)\n00:00,0.5\n12:00,1.25", "could be percent or factors"),  # a workbook's 50% and 125%
        ("Time (PST),factor\n00:00,1", "Set timezone"),
        ("Time (MEZ),factor\n2019-10-02 18:00,1", "Set timezone"),
        ("Time (Berlin),factor\n2019-10-02 18:00,1", "Set timezone"),
    ],
)
def test_a_profile_that_may_not_be_factors_in_utc_is_refused(study, text, message):
    with pytest.raises(InputError, match=message):
        profile(study, text)


def test_a_header_may_spell_out_the_form_of_its_times(study):
    assert profile(study, "Time (yyyy-mm-dd hh:mm),factor\n2019-10-02 18:00,2").times.tolist() == [START]


def test_percent_with_no_sign_leave_a_warning(study):
    findings = Findings()
    profile(study, "Time,load\n00:00,80", findings)
    assert "a factor is 80" in findings.warnings[0]


def test_a_daily_profile_follows_the_clocks_of_its_zone_in_summer_and_winter(study):
    daily = profile(study, "Time,factor\n00:00,1\n11:00,2", timezone="America/Los_Angeles")
    in_winter = START + 60 * 86_400 + 3600  # 18:00Z is 11:00 in October, and 19:00Z is in December
    assert [daily.at(time) for time in (START - 1, START, in_winter - 1, in_winter)] == [1, 2, 1, 2]


def test_a_row_that_was_cut_short_leaves_a_warning(study):
    _, findings = replayed(study.write("in.csv", f"Time,a,a_loc\n{START},4500,675\n{START + 1},45"))
    assert [warning.partition(":")[0] for warning in findings.warnings] == ["in.csv, line 3, column a_loc"]

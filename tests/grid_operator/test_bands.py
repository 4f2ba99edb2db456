"""The feeder draws 100 kW and a little more on each phase."""

import json

import pytest

from tests.scenarios import START, TWO_BUSES, bands_xml, events, scripted, warned


def keys(study, *bands, **more):
    return {
        "model__feeder": study.write("feeder.dss", TWO_BUSES),
        "simulation__duration": 60,
        "grid_operator": {"schedule": study.write("bands.xml", bands_xml(*bands))},
    } | more


def outside_s(study, bands, **check):
    run = study.run(**keys(study, *bands, checks=[{"type": "feeder_head", "posted": True} | check]))
    assert run.passed == (run.checks[0].figures["outside_s"] == 0)
    return run.checks[0].figures["outside_s"]


def test_a_band_reaches_the_xml_the_observation_and_the_events_with_no_warning(study):
    band = {"service_type": "feeder head  BAND", "phase": "b", "max_power": "1.5e5", "slope": -2, "interval_start": 9}
    derms = scripted(study, "open('seen.json', 'w').write(__import__('json').dumps(o.services)) and None")
    run = study.run(**keys(study, band, derms=derms, links=[{"path": "services", "delay": 3}]))
    (seen,) = json.loads((study.folder / "seen.json").read_text())
    assert (seen["type"], seen["power_w"], seen["begins"]) == ("Feeder Head Band", 0, START + 9)
    assert seen["band"] == {"phase": "B", "min_p_w": None, "max_p_w": 150_000, "slope_w_per_s": -2}
    posted = (run.folder / "OutputtoGSP.xml").read_text()
    assert all(field in posted for field in ("<phase>B<", "<max_power>150000<", "<slope>-2<"))
    assert "min_power" not in posted
    assert "asks the feeder head for at most 150 kW on phase B" in events(run, "service_posted").message.item()
    assert warned(run) == []
    again = study.run(**keys(study) | {"grid_operator": {"schedule": run.folder / "OutputtoGSP.xml"}})
    assert (again.folder / "OutputtoGSP.xml").read_text() == posted


@pytest.mark.parametrize(
    ("bands", "check", "expected_s"),
    [
        ([{"min_power": 95_000, "max_power": 105_000}], {}, 0),
        ([{"phase": "C", "max_power": 95_000, "interval_start": 10, "interval_duration": 20}], {}, 20),
        ([{"max_power": 95_000}], {"margin_w": 6000}, 0),
        ([{"min_power": 105_000}], {"margin_w": 4000}, 60),
        ([{"max_power": 120_000, "slope": -500}], {}, 20),
        ([{"max_power": 120_000, "slope": -500}], {"response_time": 5}, 15),
        ([{"max_power": 120_000}, {"min_power": 110_000, "interval_start": 30}], {"response_time": 10}, 20),
        ([{"max_power": 120_000}], {"max_p_w": 90_000}, 60),
        ([{"max_power": 125_000, "slope": -500, "start_time": START - 100}], {"response_time": 10}, 50),
        ([{"max_power": 170_000, "slope": -500, "start_time": START - 100}], {}, 20),
        ([{"max_power": 120_000, "change": "<time>20</time><max_power>90000</max_power>", "cancelled": 50}], {}, 30),
        ([{"max_power": 90_000, "change": "<time>20</time><max_power>120000</max_power>"}], {"response_time": 5}, 15),
        ([{"max_power": 120_000}, {"max_power": 90_000, "interval_start": 30, "cancelled": 30}], {}, 0),
        # Bands that follow each other faster than the response time excuse nothing.
        (
            [{"max_power": 90_000 + n, "interval_start": 5 * n, "interval_duration": 5} for n in range(12)],
            {"response_time": 10},
            50,
        ),
    ],
)
def test_the_feeder_head_is_held_to_the_posted_bands(study, bands, check, expected_s):
    assert outside_s(study, bands, **check) == expected_s


def test_a_band_that_is_over_within_the_response_time_is_named_as_not_judged(study):
    bands = {"max_power": 120_000}, {"max_power": 50_000, "interval_start": 20, "interval_duration": 10}
    check = {"type": "feeder_head", "posted": True, "response_time": 15}
    (verdict,) = study.run(**keys(study, *bands, checks=[check])).checks
    assert verdict.reason.endswith("Too short for the response time, and so not held to: service2.")


def test_with_no_band_posted_the_check_fails(study):
    run = study.run(checks=[{"type": "feeder_head", "posted": True}])
    assert (run.passed, run.checks[0].reason) == (False, "no band was posted, so there is nothing to look at.")


@pytest.mark.parametrize(
    ("band", "told"),
    [
        ({}, "line 1: service1: this is a band with no bound. Add <min_power> or <max_power>."),
        ({"min_power": 2, "max_power": 1}, "<min_power> is not below <max_power>. Swap them."),
        ({"max_power": "lots"}, '<max_power>: "lots"'),
        ({"max_power": 1, "phase": "D"}, 'service1: "D" is not a phase.'),
        (
            {"max_power": 1, "phase": "s1"},
            "line 1: service1: this is for phase s1, which the feeder head lacks. Choose from A, B, C.",
        ),
        ({"max_power": 1, "ramp": 5}, "has no <ramp>. Remove it, and use <phase>, <min_power>, <max_power>, <slope>."),
    ],
)
def test_an_invalid_band_is_refused(study, band, told):
    assert told in study.input_error(**keys(study, band))


def test_bounds_in_another_type_of_service_get_a_warning(study):
    run = study.run(**keys(study, {"service_type": "Band", "group_id": 1, "max_power": 1}))
    assert "A band needs the service_type Feeder Head Band." in warned(run)[0]

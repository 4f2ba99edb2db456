import numpy as np
import pytest

from me.devices import sun, water_heater
from me.places import Place

NOON_IN_JUNE = 1561118400


def test_the_sun_rises_and_sets_when_an_almanac_says():
    """At 45° north the longest day has 15.4 h between the sun's centre rising and setting, and the shortest 8.6."""
    for noon, hours in ((NOON_IN_JUNE, 15.4), (NOON_IN_JUNE + 183 * 86400, 8.6)):
        day = sun.clear_sky(noon + np.arange(-720.0, 720) * 60, Place(45, 0))
        assert np.count_nonzero(day) / 60 == pytest.approx(hours, abs=0.1)
        assert np.argmax(day) == pytest.approx(720, abs=3)
        assert 0.6 < max(day) <= 1
    noon = np.array([NOON_IN_JUNE], float)
    assert sun.clear_sky(noon + 8 * 3600, Place(45, -120)) == pytest.approx(sun.clear_sky(noon, Place(45, 0)), abs=1e-3)


def test_draws_add_up_to_the_days_litres_and_peak_in_the_morning():
    rng, litres = np.random.default_rng(0), []
    for start in range(0, 86400, water_heater.DRAW_BLOCK_S):
        _, begins, ends = water_heater.draws_in_block(rng, start, np.full(5000, 200.0))
        assert (ends - begins).max() <= water_heater.DRAW_BLOCK_S
        litres.append((ends - begins).sum() * water_heater.FLOW_L_PER_S / 5000)
    by_hour = np.reshape(litres, (24, 4)).sum(axis=1)
    assert by_hour.sum() == pytest.approx(200, rel=0.02)
    assert by_hour[7] > 10 * by_hour[2]

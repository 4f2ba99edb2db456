"""The embedded engine in somebody else's loop, and on somebody else's time."""

import numpy as np
import pytest

from me.core.edm_core import EDMCore
from me.edm.pacing import TimeSource
from tests.scenarios import START, two_buses

BATTERY = [{"type": "batteries", "at": "end", "rated_w": 1e5}]


def test_it_can_be_stepped_from_outside(study):
    keys = two_buses(study, 4, der_sources=BATTERY, simulation__measurement_interval=2)
    with EDMCore(study.scenario(**keys), {}) as core:
        edm = core.setup.edm
        edm.start(core.setup.identification.der_ems)
        measured = [edm.step(step, np.array([step * 25e3 + 0j])) for step in range(4)]
    assert [each and each.time for each in measured] == [START, None, START + 2, None]
    losses_w = (350e3**2 + 100e3**2) / 12470**2
    assert measured[2].feeder_head.real.sum() == pytest.approx(350e3 + losses_w, rel=1e-4)


def test_a_run_takes_each_step_only_when_the_source_of_time_grants_it(study):
    order = []

    class Federation(TimeSource):
        def wait_for(self, step):
            order.append(f"granted {step}")

    scenario = study.scenario(**two_buses(study, 2, simulation__pace=0.001))
    with EDMCore(scenario, {}, time_source=Federation()) as core:
        core.run(None, lambda done, _: order.append(f"took {done - 1}"), report=False)
    assert order == ["granted 0", "took 0", "granted 1", "took 1"]

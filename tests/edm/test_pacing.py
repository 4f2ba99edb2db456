import pytest

from me.clock import Clock
from me.edm import pacing
from me.findings import Findings
from me.record.journal import Journal


class WallClock:
    now = 100.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


def paced(monkeypatch, pace, work_s):
    wall, journal = WallClock(), Journal(Findings(), 0)
    monkeypatch.setattr(pacing, "time", wall)
    pacer = pacing.Pacer(Clock(0, 2, len(work_s), 1, pace))
    began = []
    for step, work in enumerate(work_s):
        pacer.wait_for(step)
        began.append(wall.now - 100)
        wall.now += work
    pacer.report(journal)
    return began, journal.warnings()


@pytest.mark.parametrize(("pace", "spacing"), [(None, 0.1), (1, 2), (10, 0.2)])
def test_steps_are_spaced_by_the_pace_whatever_they_cost(monkeypatch, pace, spacing):
    assert paced(monkeypatch, pace, [0.1] * 4) == (pytest.approx([0, spacing, 2 * spacing, 3 * spacing]), [])


def test_a_run_that_falls_behind_catches_up_and_says_by_how_much(monkeypatch):
    began, warnings = paced(monkeypatch, 1, [5, 0, 0, 0])
    assert began == [0, 5, 5, 6]
    assert "up to 3.0 s" in warnings[0]


def test_a_paced_run_takes_its_wall_time(study):
    assert study.run(simulation__pace=10).summary["wall_time_s"] >= 0.5

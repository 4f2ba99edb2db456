"""Each folder in thesis/ is a case: what `me schedule` reads, and expected.yaml."""

from pathlib import Path

import numpy as np
import pytest
import yaml

from me.controllers.scheduling.greedy import ranks
from me.controllers.scheduling.methods import solve
from me.findings import Findings
from me.studies.schedule.request import read_request

THESIS = Path(__file__).parent / "thesis"
CASES = [
    pytest.param(folder, method, expected, id=f"{folder.name}-{method}")
    for folder in sorted(THESIS.iterdir())
    for expected in yaml.safe_load((folder / "expected.yaml").read_text())
    for method in expected["methods"]
]


@pytest.mark.parametrize(("folder", "method", "expected"), CASES)
def test_the_schedule_is_the_expected_one(folder, method, expected):
    request = read_request(folder / "schedule.yaml", {}, Findings())
    schedule = solve(request.problem, method)
    runs = {
        name: {int(request.numbers[column]): round(-p_w[column] / 1e3, 6) for column in np.flatnonzero(p_w)}
        for name, p_w in zip(request.portfolio.names, schedule.p_w, strict=True)
        if p_w.any()
    }
    assert schedule.grid_only_cost - schedule.cost == pytest.approx(expected["saving"])
    if "runs" in expected:
        assert runs == expected["runs"]


def test_margins_and_ranks_are_those_of_figures_3_4_and_3_5():
    problem = read_request(THESIS / "worked_example" / "schedule.yaml", {}, Findings()).problem
    margins = problem.margins()
    assert margins.tolist() == [[6, 1, -1, 3, -2], [4, -1, -3, 1, -4], [2, -3, -5, -1, -6]]  # the figure has 7 − 8 = 1
    ranked = [
        [(t + 1, row[t]) for t in order if row[t] > 0] for row, order in zip(margins, ranks(problem), strict=True)
    ]
    assert ranked == [[(1, 6), (4, 3), (2, 1)], [(1, 4), (4, 1)], [(1, 2)]]

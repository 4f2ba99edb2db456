"""The charts of the two verdicts that need no check: `power flow` and `derms`."""

from collections.abc import Iterator

import numpy as np

from me.checks.running_total import running_total
from me.deferred import pd
from me.record.chart import Chart
from me.record.run import Run
from me.report.drawing import STRETCHES, Plot, evidence
from me.report.own_charts import plot_of


def breakdown_charts(run: Run) -> Iterator[Plot]:
    clock = run.site.clock
    for verdict in (each for each in run.checks if "type" not in each.figures and "failed_at" in each.figures):
        failed_at = verdict.figures["failed_at"]
        if verdict.name == "power flow":
            so_far = running_total(clock, [event["time"] for event in run.events_of("unsolved")])
            chart = Chart("Steps that did not solve", "steps so far", {"unsolved": so_far, "allowed": 0}, id="unsolved")
        else:
            last = round((failed_at - clock.start_time) / clock.timestep_s)
            steps = np.linspace(0, last, min(last + 1, STRETCHES)).round()
            done = pd.Series([*steps, last], [*(clock.start_time + steps * clock.timestep_s), clock.end_time])
            lines: dict[str, pd.Series | float] = {"done": done, "planned": clock.steps}
            chart = Chart("Steps until the DERMS broke down", "steps", lines, id="breakdown")
        yield evidence(plot_of(chart, run, keep=[failed_at]), verdict)

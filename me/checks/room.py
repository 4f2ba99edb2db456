"""How much of a change the limits on a group's DERs made impossible. Limits come first."""

import numpy as np

from me.arrays import Floats
from me.checks.lag import extremes_over
from me.checks.response import Response
from me.record.run import Run
from me.services.service import Service


def sparse_columns(run: Run, table: str, rows: list[int], times: Floats, summed: bool = False) -> Floats:
    """Each column of a table that has only some steps, as a matrix of `times` and `rows`. It is 0 at the others."""
    names, step_s = run.layout(table).values, run.site.clock.timestep_s
    values = np.zeros((len(names), len(times), 1 if summed else len(rows)))
    for steps, *columns in run.matrices(table, names) if table in run.tables else ():
        latest = np.searchsorted(steps, times, side="right") - 1
        within = (latest >= 0) & (np.round(times - steps[latest], 6) < step_s)
        chosen = np.array(columns)[:, latest[within]][..., rows]
        values[:, within] = chosen.sum(axis=2, keepdims=True) if summed else chosen
    return values


def room_of(run: Run, service: Service, times: Floats) -> Floats:
    """The columns of the `room` table for a service's group and quantity, each as a row over `times`."""
    zones, wanted = run.site.zones, service.request.quantity
    labels = enumerate(run.site.labels("room"))
    rows = [row for row, (zone, quantity) in labels if quantity == wanted and service.group in zones[zone].groups]
    return sparse_columns(run, "room", rows, times, summed=True)[..., 0]


def within_limits(
    run: Run, service: Service, response: Response, least: Floats, most: Floats, response_time_s: float
) -> tuple[Floats, Floats]:
    """The least and the most that were asked, each moved as far as a limit kept the group from reaching it.

    A DERMS has the response time to take up room that a limit has given back.
    """
    if "room" not in run.tables:
        return least, most
    times, given = response.times, np.nan_to_num(response.delivered_w)
    down, up, lost_down, lost_up = room_of(run, service, times)
    lag_s = response_time_s + run.site.clock.timestep_s / 2
    top = extremes_over(times, np.where(lost_up > 0, given + up, np.inf), lag_s)[0]
    bottom = extremes_over(times, np.where(lost_down > 0, given - down, -np.inf), lag_s)[1]
    most_lost_down, most_lost_up = (extremes_over(times, each, lag_s)[1] for each in (lost_down, lost_up))
    return least - np.clip(least - top, 0, most_lost_up), most + np.clip(bottom - most, 0, most_lost_down)

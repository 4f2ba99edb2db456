"""What a DERMS's commands cost the DERs and their owners, from the `wear` table and the events."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from me.deferred import pd
from me.phrases import count, watts
from me.record.run import Run


class Figure(NamedTuple):
    """A figure that may have a limit, with the name of the fault and the words for its size."""

    value: float | None
    fault: str
    phrase: str


def wear_figures(run: Run) -> dict[str, Figure]:
    wear, batteries = run.wear, batteries_in(run)
    busiest, opposed_wh, moved_wh = (
        wear.loc[wear.switchings.idxmax()],
        batteries.opposed_wh.sum(),
        batteries.moved_wh.sum(),
    )
    evenness, fleet = _evenness(run, wear)
    figures = {
        "switchings": Figure(
            int(busiest.switchings),
            "wore a DER by switching it",
            f"{busiest.der} was switched {count(int(busiest.switchings), 'time')}",
        ),
        "throughput_wh": Figure(
            float(moved_wh), "cycled the batteries too much", f"{watts(moved_wh, 'Wh')} went into or out of them"
        ),
        "opposed_wh": Figure(
            float(opposed_wh),
            "charged and discharged at once",
            f"{watts(opposed_wh, 'Wh')} went from some batteries into others of the same group",
        ),
        "evenness": Figure(
            evenness, "used some customers far more than others", f"{fleet} has an evenness of {evenness or 0:.2f}"
        ),
    }
    for kind in ("refused", "clipped"):
        events = commands_that_were(run, kind)
        first = f" (the first: {events[0]['message'].rstrip('.')})" if events else ""
        figures[kind] = Figure(len(events), f"sent commands that were {kind}", f"{len(events):,} in all{first}")
    return figures


def batteries_in(run: Run) -> pd.DataFrame:
    """Their rows of the `wear` table."""
    fields = run.site.der_fields
    return run.wear[run.wear.fleet.isin([fleet for fleet in fields if "capacity_wh" in fields[fleet]])]


def commands_that_were(run: Run, kind: str) -> list[dict[str, Any]]:
    """A DER that takes no commands may be clipped too, by its DER-EM."""
    takes_commands = set(run.wear.der[run.wear.rated_w > 0])
    return [event for event in run.events_of(kind) if kind == "refused" or event["subject"] in takes_commands]


def _evenness(run: Run, wear: pd.DataFrame) -> tuple[float | None, str]:
    """Jain's index of the energy moved for each W of rating: 1 if all gave alike, and 1/n if one of n gave all.

    It is the lowest of any fleet within a group that was asked, or within a zone elsewhere.
    """
    zones = np.array(run.site.pools({each.group for each in run.services}))[
        run.site.zone_rows(der_em.bus for der_em in run.site.ders.values())
    ]
    able = wear.assign(zone=zones)[wear.rated_w > 0]
    indices = [
        (float(use.sum() ** 2 / (len(use) * (use**2).sum())), f"{fleet} in {zone}")
        for (fleet, zone), use in (able.moved_wh / able.rated_w).groupby([able.fleet, able.zone])
        if use.any()
    ]
    return min(indices) if indices else (None, "")

"""What the run recorded of one export, import or flow limit."""

from __future__ import annotations

from collections.abc import Iterator

from me.components.evidence.limits.terms import LimitTerms
from me.deferred import pc, pd
from me.record.run import Run

_LARGEST = ("depth_w", "margin_w", "unreleased_w", "charging_w", "last_over_w")
_EARLIEST = ("outside_at", "unreleased_at", "charging_at")


def rows_of(run: Run, table: str, tag: str, terms: LimitTerms) -> Iterator[pd.DataFrame]:
    """The service's rows in `limit_steps` or `limit_totals`, a block at a time."""
    for block in run.blocks(table) if table in run.tables else ():
        if len(own := block.filter((pc.field("service") == tag) & (pc.field("terms") == terms.label))):
            yield own.to_pandas()


def totals_of(run: Run, tag: str, terms: LimitTerms) -> pd.DataFrame | None:
    """A row for each side and place. A service that a change has paused has had several."""
    if not (blocks := list(rows_of(run, "limit_totals", tag, terms))):
        return None
    how = dict.fromkeys(run.layout("limit_totals").values, "sum")
    how |= dict.fromkeys(_LARGEST, "max") | dict.fromkeys(_EARLIEST, "min")
    return pd.concat(blocks).groupby(["side", "place"], sort=False, as_index=False).agg(how)

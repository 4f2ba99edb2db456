"""A chart as a check or a component describes it. The report draws it."""

from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass

from me.deferred import pd

NO_DERMS = " with no DERMS"  # a line whose name ends so is of the baseline run, and is drawn dotted


@dataclass(frozen=True)
class Chart:
    """Lines over time, by name. A line is a pandas Series whose index is the time, or one number for a limit."""

    title: str
    unit: str
    lines: Mapping[str, "pd.Series | float"]
    _: KW_ONLY
    dashed: Collection[str] = ()  # the names of the lines to draw so
    id: str = ""  # its anchor in the page; the report numbers the charts of a user's class itself

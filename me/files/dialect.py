"""The keys that settle what a table leaves in doubt. Settings take them by descending from these classes."""

from dataclasses import dataclass
from typing import Literal

from me.files.numbers import DecimalMark
from me.files.settings import PositiveDuration, TimeZone
from me.files.times import DateOrder

FirstOrLast = Literal["first", "last"]


@dataclass(kw_only=True, eq=False, repr=False)
class Dialect:
    """The keys that say how a table writes its times and numbers."""

    timezone: TimeZone = "UTC"
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None


@dataclass(kw_only=True, eq=False, repr=False)
class SeriesDialect(Dialect):
    """The dialect of a table that has one row for each time."""

    repeated_time: FirstOrLast | None = None  # which counts, of rows for one time that disagree
    row_interval: PositiveDuration | None = None  # in place of the times: the first row is at the run's start

"""A table's column of times, read in the light of its header and of the run that it is for."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from re import fullmatch, split
from zoneinfo import ZoneInfo

import numpy as np

from me.arrays import Floats
from me.clock import DAY_S, UNIX_TIME_ABOVE, Clock
from me.errors import InputError
from me.files.dialect import SeriesDialect
from me.files.numbers import DecimalMark, evident_mark, readings
from me.files.sheets import Typed
from me.files.table import Table, note_of_time_header
from me.files.times import ROUNDED, DateOrder, TimeError, parse_times
from me.phrases import quote

UNITS_S = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 0.001),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
}
_UTC_NOTES = ("utc", "gmt", "z")
_NAMES_A_FORM = r"(iso|iso.?8601|unix|epoch|start|[ymdhs]{1,4}([-/.:, t]+[ymdhs]{1,4})*)?"
_DAY_ZERO = datetime(1899, 12, 30)  # noqa: DTZ001 - of spreadsheets, which know no zone
_SERIAL_DAYS = 25_570, 73_050  # 1970 to 2099
_MOST_DAYS = 1100


def times_in(table: Table, column: int, clock: Clock | None, from_start: bool = False) -> Floats:
    """Unix seconds. With `from_start`, small numbers count from the start of the run."""
    try:
        return _times(table, column, clock, from_start)
    except TimeError as error:
        raise time_error(table, column, error) from None


def time_error(table: Table, column: int, error: TimeError) -> InputError:
    cell, cause = table.columns[column][error.row], str(error)
    if cause == ROUNDED and isinstance(table.dialect, SeriesDialect):
        cause += " Or set row_interval, if the rows are evenly spaced from simulation.start_time."
    elif not any(map(str.isdigit, cell)) and not cell.startswith("#") and len(table.lines) > 1:
        if error.row == 0:
            cause = "is not a time. If this is a row of units, move them into the header, as in DER1 (kW)."
        elif error.row == len(table.lines) - 1:
            cause = "is not a time. If this row is a total or a note, remove it."
    return InputError(f"{table.place(error.row, column)}: {quote(cell)} {cause}")


def zone_of(table: Table, column: int) -> tzinfo:
    """Of the times that name no offset."""
    return UTC if note_of_time_header(table.header[column]) in _UTC_NOTES else ZoneInfo(table.dialect.timezone)


def zone_error(table: Table, column: int) -> InputError | None:
    """For times with no offset, below a header whose note may be a zone: PST, MEZ, Berlin."""
    note = note_of_time_header(table.header[column])
    if table.dialect.timezone != "UTC" or note in (*_UTC_NOTES, *UNITS_S) or fullmatch(_NAMES_A_FORM, note):
        return None
    hint = "Set timezone, to a name such as America/Los_Angeles, or name the column Time (UTC)."
    return InputError(f"{table.place(None, column)}: these may be local times. {hint}")


def _times(table: Table, column: int, clock: Clock | None, from_start: bool) -> Floats:
    cells, dialect = tuple(table.columns[column]), table.dialect
    note = note_of_time_header(table.header[column])
    zone = zone_of(table, column)
    mark = dialect.decimal or evident_mark(cells[:100]) or ("." if table.point_is_decimal else None)
    mark = "." if any(isinstance(cell, Typed) for cell in cells) else mark
    times = _parsed(cells, zone, dialect.date_order, mark)
    if times.max() <= UNIX_TIME_ABOVE and clock and all(map(readings, cells)):
        offset = clock.start_time if from_start and clock.start_time > UNIX_TIME_ABOVE else 0
        as_seconds = np.round(times * UNITS_S.get(note, 1) + offset, 6)
        if note in UNITS_S:
            return as_seconds
        if not _are_days_of(times, clock):
            if note not in ("", "unix", "epoch", *_UTC_NOTES):
                hint = "Name the column Time (s), Time (ms), Time (min) or Time (h)."
                raise InputError(f"{table.place(None, column)}: {quote(note)} is no unit of time that ME knows. {hint}")
            return as_seconds
        if not clock.miss(as_seconds.min(), as_seconds.max()):
            cause = "could be seconds, or a spreadsheet's count of days."
            raise TimeError(0, f"{cause} Name the column Time (s), or format it as a date and time.")
        cells = _dates_of_days(cells)
        times = _parsed(cells, zone, None, None)
    if problem := zone_error(table, column):
        elsewhere = parse_times(cells, timezone(timedelta(minutes=-1)), dialect.date_order, mark)
        if (elsewhere != times).any():
            raise problem
    return times


@lru_cache(maxsize=1)
def _parsed(cells: tuple[str, ...], zone: tzinfo, order: DateOrder | None, mark: DecimalMark | None) -> Floats:
    """The files of a folder mostly have the same times."""
    times = parse_times(cells, zone, order, mark)
    times.flags.writeable = False
    return times


def _are_days_of(numbers: Floats, clock: Clock) -> bool:
    """Whether they would be a spreadsheet's dates within a day of the run, which covers every zone.

    Whole numbers, or numbers that lie years apart, are far more likely to be seconds of a day.
    """
    first, last = ((day - _SERIAL_DAYS[0] + 1) * DAY_S for day in (numbers.min(), numbers.max()))
    plausible = _SERIAL_DAYS[0] <= numbers.min() and numbers.max() <= _SERIAL_DAYS[1]
    plausible = plausible and (numbers % 1).any() and np.ptp(numbers) <= _MOST_DAYS
    return bool(plausible) and not clock.miss(first - DAY_S, last + DAY_S)


def _dates_of_days(cells: Sequence[str]) -> tuple[str, ...]:
    """Five decimals of a day still tell the second. With fewer, only a whole minute can be believed."""
    decimals = max(len("".join(split("[.,]", cell)[1:])) for cell in cells)
    seconds = np.array([max(readings(cell).values()) for cell in cells]) * DAY_S  # with all their digits
    grid_s, slack_s = (1, DAY_S / 2 * 10.0**-decimals) if decimals >= 5 else (60, 0)
    nearest = np.round(seconds / grid_s) * grid_s
    on_grid = np.abs(seconds - nearest) <= slack_s + 1e-4
    if decimals < 8 and not on_grid.all():
        raise TimeError(int(np.argmin(on_grid)), ROUNDED)
    milliseconds = np.round(np.where(on_grid, nearest, seconds) * 1000)
    return tuple((_DAY_ZERO + timedelta(milliseconds=each)).isoformat() for each in milliseconds.tolist())

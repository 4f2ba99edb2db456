"""Which columns of a table give a row's time, and how their cells are put together."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from me.files.dialect import ColumnDialect, SeriesDialect, Stamped
from me.files.publishers import squashed
from me.files.time_header import TimeName, is_time_header, note_in, time_name
from me.files.times import parse_time_of_day
from me.phrases import some

Cells = Sequence[str]

_DATE = re.compile(r"(\d{1,4}[-/. ]\w{1,9}[-/. ]\d{2,4}|\d{4}[-/.]\d\d?[-/.]\d|\d{8})([ T]00:00(:00)?)?")
_SPAN = re.compile(r"(.*:\d\d.*?)\s(?:-|–|to)\s(.*:\d\d.*)|(\d\d?:\d\d)[-–](\d\d?:\d\d)")
_SUMMER_OR_WINTER = re.compile(r"\s*\((?:[CEW]ES?T/?){1,2}\)|\s*\(UTC\)")
_ZONE = re.compile("timezone|tz|(utc|gmt|tz|timezone)offset")
_IS_ABSOLUTE = re.compile(r"(?i):\d\d(\.\d+)? ?(z|utc|gmt|[ecmp][sd]t|[+-]\d\d(:?\d\d)?)$|^[\d.]+$")
_UNIX = re.compile(r"\d{10}(\.\d+)?")
_DURATION = re.compile(r"(interval)?(duration|length)(s|secs?|seconds|mins?|minutes)?|interval(mins?|minutes|seconds)")


@dataclass(frozen=True)
class Stamps:
    """The columns that say when a row is, by their positions."""

    time: list[int]  # one; or a date, then a time of day or an hour, then perhaps a quarter of that hour
    end: list[int]  # of the interval, if `time` is its start
    duration: int | None
    zone: int | None
    spare: list[int]  # say the same in another way
    edge: Stamped | None
    note: str
    numbered_hours: bool
    region: int | None  # names a zone such as America/Denver

    @property
    def read(self) -> list[int]:
        return sorted(
            {*self.time, *self.end, *(each for each in (self.duration, self.zone, self.region) if each is not None)}
        )

    def texts(self, columns: Sequence[Cells]) -> tuple[Cells, Cells | None]:
        """The time of each row, and the end of its interval if the table has that."""
        times, ends = columns[self.time[-1]], _joined([columns[each] for each in self.end]) if self.end else None
        if _SPAN.fullmatch(times[0][:200]):
            halves = [_halves(cell) for cell in times]
            times, ends = [start for start, _ in halves], [end for _, end in halves]
        times = _joined([*(columns[each] for each in self.time[:-1]), times])
        if self.zone is not None:
            times = [time + _offset(zone) for time, zone in zip(times, columns[self.zone], strict=True)]
        return times, ends


def find_stamps(header: Sequence[str], columns: Sequence[Cells], dialect: ColumnDialect) -> Stamps | None:
    """None if no column is named as one of times. Raises ValueError with a sentence if the choice is in doubt."""
    plain = [squashed(name) for name in header]
    names = {
        column: meaning
        for column, name in enumerate(header)
        if (meaning := time_name(name)) and f"{plain[column]}loc" not in plain and name != dialect.value_column
    }
    first = {column: next(filter(None, cells[:20]), "")[:200] for column, cells in enumerate(columns)}
    given = [plain.index(squashed(name)) for name in dialect.time_column or () if squashed(name) in plain]
    names |= {column: names.get(column) or note_in(header[column]) for column in given}
    dates = [column for column in names if _DATE.fullmatch(first[column])]
    hours = [column for column in names if first[column].isdigit() and re.search("hour|hr|^h[eb]$", plain[column])]
    clocks = [column for column in names if column in hours or (":" in first[column] and column not in dates)]
    released = [column for column in names if is_time_header(header[column])]
    others = [column for column in names if plain[column] != "interval" and len(first[column]) > 5]
    choices = given[-1:] or released or clocks or others
    numbers = columns[plain.index("interval")] if "interval" in plain else ()
    is_numbered = (
        not isinstance(dialect, SeriesDialect) and 0 < len(numbers) == len(set(numbers)) and numbers[0].isdigit()
    )
    if not choices or (is_numbered and not (given or released)):  # a forecast by the numbers of its intervals
        return None
    chosen, *rivals = choices if released and not given else _best(choices, names)
    if rivals and released:
        raise ValueError(
            f"{header[chosen]} already gives the time, as {header[rivals[0]]} does. Keep one, or set time_column."
        )
    if rivals:
        options = some([header[each] for each in (chosen, *rivals)])
        raise ValueError(f"{options} could each give the time. Keep one, or set time_column to its name.")

    def dated(column: int) -> list[int]:
        needs_date = column in hours or parse_time_of_day(_halves(first[column])[0]) is not None
        days = sorted(set(dates) - {column}, key=lambda day: (names[day].edge != names[column].edge, day))
        return [*days[:needs_date], column]

    time, (edge, note) = given if len(given) > 1 else dated(chosen), names[chosen]
    numbered = len(time) > 1 and first[chosen].isdigit()
    if numbered and (
        parts := [each for each in names if re.search("interval|minute", plain[each]) and first[each].isdigit()]
    ):
        if plain[parts[0]] == "deliveryinterval":
            time = [*time, parts[0]]
        elif len(set(columns[parts[0]])) > 1:
            raise ValueError(f"{header[parts[0]]} numbers the parts of an hour. Give the table one column of times.")
    unix = [each for each in names if _UNIX.fullmatch(first[each]) and _UNIX.fullmatch(first[chosen])]
    ends = [each for each in (*clocks, *dates, *unix) if names[each] == ("end", note) and each not in (*time, *hours)]
    end = ends[:1] if edge != "end" else []
    edge = "start" if end or _SPAN.fullmatch(first[chosen]) else edge or names[time[0]].edge
    lengths = [each for each, name in enumerate(plain) if _DURATION.fullmatch(name) and f"{name}loc" not in plain]
    lengths = [each for each in lengths if not (released and first[each].isalpha())]  # remarks
    if isinstance(dialect, SeriesDialect) and len(numbers) > 1 and set(numbers) <= {numbers[0]} - {"0", "1", ""}:
        lengths += [plain.index("interval")] * ("intervalloc" not in plain and not numbered)
    zones = [each for each, name in enumerate(plain) if _ZONE.fullmatch(name) and f"{name}loc" not in plain]
    regions = [each for each in zones if "/" in first[each] and not _offset(first[each])]
    zones = [
        each for each in zones if _offset(first[each]) and (chosen in hours or not _IS_ABSOLUTE.search(first[chosen]))
    ]
    flags = [each for each, name in enumerate(plain) if name in ("dstflag", "repeatedhourflag")]
    spare = [*(names if not released or given else dates if len(time) > 1 else ()), *flags]
    spare = [each for each in spare if plain[each] != "day" or each in dates]
    note = note or names[time[0]].note
    return Stamps(
        time,
        end,
        next(iter(lengths), None),
        next(iter(zones), None),
        spare,
        edge,
        note,
        numbered,
        next(iter(regions), None),
    )


def _best(choices: list[int], names: dict[int, TimeName]) -> list[int]:
    """UTC leaves less in doubt than local time, and a start less than an end."""
    rank = {
        each: (names[each].note not in ("utc", "gmt"), ("start", "end", None).index(names[each].edge))
        for each in choices
    }
    return [each for each in choices if rank[each] == min(rank.values())]


def _halves(cell: str) -> tuple[str, str]:
    match = _SPAN.fullmatch(_SUMMER_OR_WINTER.sub("", cell[:200]))
    return (match[1] or match[3], match[2] or match[4]) if match else (cell, "")


def _joined(parts: Sequence[Cells]) -> Cells:
    return parts[0] if len(parts) == 1 else [_moment(*cells) for cells in zip(*parts, strict=True)]


def _moment(day: str, hour: str, quarter: str = "") -> str:
    """An hour with a quarter is the hour that ends at that number, as ERCOT counts."""
    if hour.isdecimal() and len(hour) < 3:
        minutes = int(hour) * 60 + (15 * int(quarter) - 60 if quarter in ("1", "2", "3", "4") else 0)
        hour = f"{minutes // 60:02}:{minutes % 60:02}"
    day = re.sub(r"[ T]00:00(:00)?$", "", day)  # a workbook's date has a midnight
    return f"{day} {hour}" if hour else ""


def _offset(zone: str) -> str:
    if hours := re.fullmatch(r"(?:UTC|GMT)?([+-]?(?:0?\d|1[0-4]))(?::00|\.0+)?", zone):
        return f" {int(hours[1]):+03}:00"
    return f" {zone}" if re.fullmatch(r"[ECMP][SD]T|UTC|GMT|(UTC|GMT)?[+-]\d\d:?\d\d", zone) else ""

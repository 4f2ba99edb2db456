"""Hours of availability, such as `Mon-Fri 05:00-17:00; Sat 22:00-06:00`."""

import re
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from me.arrays import Flags, Floats, Indices
from me.files.times import parse_time_of_day

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_MINUTES = 1440
_WEEK_MINUTES = 7 * _DAY_MINUTES
_WINDOW = re.compile(r"(?:([a-z]{3,9})(?: ?- ?([a-z]{3,9}))?)? ?(?:(\d[^-]*?) ?- ?(\d[^-]*))?")
_HINT = "Write hours as 05:00-17:00, or as Mon-Fri 05:00-17:00; Sat 08:00-12:00."


def open_minutes(text: str) -> Flags:
    """Each minute of a week from Monday. Raises ValueError with a sentence."""
    week = np.zeros(_WEEK_MINUTES, dtype=bool)
    windows = [" ".join(window.split()) for window in text.lower().replace("–", "-").split(";") if window.strip()]
    for window in windows or ["mon-sun"]:
        match = _WINDOW.fullmatch(window)
        if match is None:
            raise ValueError(f"cannot be read. {_HINT}")
        first, last = (_day(match[1]), _day(match[2] or match[1])) if match[1] else (0, 6)
        opens, closes = (_minute(match[3]), _minute(match[4])) if match[3] else (0, 0)
        minutes = opens + np.arange((closes - opens) % _DAY_MINUTES or _DAY_MINUTES)
        days = first + np.arange((last - first) % 7 + 1)
        week[(days[:, None] * _DAY_MINUTES + minutes) % _WEEK_MINUTES] = True
    return week


def _day(name: str) -> int:
    for position, day in enumerate(_DAYS):
        if day.startswith(name):
            return position
    raise ValueError(f"names no day of the week. {_HINT}")


def _minute(text: str) -> int:
    seconds = 0 if text == "24:00" else parse_time_of_day(text)
    if seconds is None or seconds % 60:
        raise ValueError(f"has no hours and minutes on each side of its dash. {_HINT}")
    return int(seconds // 60)


def minutes_of_week(times: Floats, interval_s: float, zone: str) -> Indices:
    """The first and the last minute of each interval, on the local clock."""
    edges = [datetime.fromtimestamp(time, ZoneInfo(zone)) for time in (*times, *(times + interval_s - 1e-3))]
    return np.array([edge.weekday() * _DAY_MINUTES + edge.hour * 60 + edge.minute for edge in edges]).reshape(2, -1)


def within(week: Flags, minutes: Indices) -> Flags:
    """The intervals that lie wholly in open minutes."""
    first, last = minutes
    # A little before the first is the hour that the end of summer time repeats, not the next week.
    last = np.where(last < first - 60, last + _WEEK_MINUTES, last)
    closed = np.concatenate([[0], np.cumsum(~np.tile(week, 2))])
    return np.asarray(closed[np.maximum(first, last) + 1] == closed[np.minimum(first, last)])

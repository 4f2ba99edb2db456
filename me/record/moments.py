"""A moment of a run, as a person types it."""

from datetime import datetime, time, timedelta

from me.clock import Clock
from me.errors import InputError
from me.files.times import parse_moment, parse_time_of_day
from me.phrases import iso, quote


def typed_time(text: str, clock: Clock) -> float:
    """A time of day is on the run's first day, or on the next if the run began later and lasts until then."""
    if (of_day_s := parse_time_of_day(text)) is not None:
        midnight = datetime.combine(datetime.fromtimestamp(clock.start_time, clock.zone).date(), time(), clock.zone)
        today, tomorrow = ((midnight + timedelta(days, of_day_s)).timestamp() for days in (0, 1))
        return tomorrow if today < clock.start_time and tomorrow < clock.end_time else today
    try:
        return clock.moment(parse_moment(text.strip(), clock.zone))
    except ValueError:
        hint = f"Write it as {iso(clock.start_time)}, as a time of day, or as the time since the start, such as 90s."
        raise InputError(f"{quote(text)} is not a time. {hint}") from None

"""Whether the changes and the cancellation that a schedule holds for a service can happen."""

from me.clock import Clock
from me.findings import Findings
from me.phrases import iso
from me.services.service import ANOTHER_SERVICE, Amendment, Service


def review_amendments(service: Service, clock: Clock | None, findings: Findings) -> None:
    """Only the first error is noted, since each amendment builds on those before it."""
    posted, before = service, None
    for amendment in service.amendments:
        time, form, place = amendment
        said = f"{place}: {service.name} is {'changed' if form else 'cancelled'} at {iso(time)}"
        if cause := _untimely(amendment, posted, before) or (form and _impossible_window(form, posted, time)):
            findings.error(f"{said}, {cause}")
            return
        if clock and service.start_time <= clock.last_time < time:
            findings.warn(f"{said}, after the run's last step at {iso(clock.last_time)}. So that never happens.")
        elif clock and form and form.begins != posted.begins and time <= clock.last_time < form.begins:
            findings.warn(
                f"{said} to begin at {iso(form.begins)}, after the run's last step at {iso(clock.last_time)}."
            )
        posted, before = form or posted, time


def _untimely(amendment: Amendment, posted: Service, before: float | None) -> str | None:
    if amendment.time < posted.start_time:
        return f"before it is posted at {iso(posted.start_time)}. Make that later, or post the service earlier."
    if before is not None and amendment.time <= before:
        if amendment.form:
            return f"which is not after the change before, at {iso(before)}. List the changes in the order of time."
        return f"which is not after its last change, at {iso(before)}. Remove that change, or cancel later."
    if posted.ends is not None and amendment.time >= posted.ends:
        return f"but it ends at {iso(posted.ends)}. Make that earlier, or lengthen the service."
    return None


def _impossible_window(form: Service, posted: Service, time: float) -> str | None:
    if form.begins != posted.begins:
        if posted.begins < time:
            return f"but its window opened at {iso(posted.begins)}, so its beginning cannot move. {ANOTHER_SERVICE}"
        if form.begins < time:
            return f"to begin in the past, at {iso(form.begins)}. Let it begin at the change or later."
    if form.ends is not None and form.ends < time:
        hint = "The duration counts from the beginning of the window. Lengthen it, or cancel the service."
        return f"to end in the past, at {iso(form.ends)}. {hint}"
    return None

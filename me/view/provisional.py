"""The verdicts so far: what ME's own checks find in a run that has not ended, as far as that can be relied on."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import pandas as pd

from me.checks import CHECKS
from me.checks.about_services import AboutServices
from me.checks.check import Check
from me.checks.limit_totals import rows_of
from me.checks.service import ServiceCheck
from me.checks.verdicts import Judge, power_flow
from me.components.evidence.limits.terms import LimitTerms
from me.files.parts import Part
from me.files.yaml_file import Document
from me.findings import Findings
from me.phrases import count, iso, number
from me.record.run import Verdict
from me.services.service import Service
from me.view.so_far import SoFar

# No other type is made. A user's class is code, and `matches` reads a folder that is not the run's.
_ON_LIMITS = ("voltage", "loading", "feeder_head", "frequency")
_ON_SERVICES = ("service", "tracking")
_STEPS_OF = {"customers": "limit_steps", "flow": "limit_steps", "ders": "der_steps"}
_SCORE_S = 300  # for which the score of a signal looks for a late answer
_NOT_THE_END = {
    " until the run ended": " so far",
    "the run ended too soon to show": "it is too soon to show",
}


class Provisional(NamedTuple):
    """How one verdict stands."""

    state: Literal["failing", "passing", "waiting"]
    verdict: Verdict


def verdicts_so_far(run: SoFar, scenario: Document, positions: list[int], safe_until: float) -> list[Provisional]:
    """Of the scenario's checks at some positions. After `safe_until`, one table may still lack what another has."""
    judge, found = Judge(entry.get("name") for entry in scenario.data["checks"]), []
    if run.awaits_baseline and scenario.data.get("baseline") == "no_services":
        run.summary["baseline"]["programme"] = True  # as at the end, a limit does not answer for what that moves
    for position in positions:
        entry = scenario.data["checks"][position]
        kind = entry["type"]
        name = str(entry.get("name") or kind.rpartition(":")[2])
        if kind not in (*_ON_LIMITS, *_ON_SERVICES):
            found.append(_waiting(name, "This check is judged once the run is over."))
        elif not run.summary["steps"]:
            found.append(_waiting(name, "No step has been logged yet."))
        elif part := CHECKS.build(entry, scenario, ("checks", position), Findings()):
            standings = _of_services(part, run, judge) if kind in _ON_SERVICES else _of_limits(part, run, judge)
            found += list(standings) or [_waiting(name, "No service that it judges has been posted yet.")]
        else:
            found.append(_waiting(name, "This version of ME cannot read the check's keys."))
    return [_confirmed(each, safe_until) for each in found]


def unsolved_so_far(run: SoFar) -> list[Provisional]:
    run.count_events()
    return [Provisional("failing", verdict) for verdict in power_flow(run)]


def _waiting(name: str, reason: str) -> Provisional:
    return Provisional("waiting", Verdict(False, reason, {}, name))


def _confirmed(standing: Provisional, safe_until: float) -> Provisional:
    if standing.state == "failing" and standing.verdict.figures["failed_at"] > safe_until:
        return _waiting(standing.verdict.name, "Its latest steps are still being written.")
    return standing


def _as_judged(verdict: Verdict) -> Provisional:
    """A check that has nothing to look at fails with no moment. While the run goes, something may yet come."""
    if not verdict.passed and verdict.figures.get("failed_at") is None:
        return _waiting(verdict.name, "There is nothing to judge yet.")
    reason = verdict.reason
    for ended, going in _NOT_THE_END.items():
        reason = reason.replace(ended, going)
    return Provisional("passing" if verdict.passed else "failing", replace(verdict, reason=reason))


def _of_limits(check: Part[Check], run: SoFar, judge: Judge) -> Iterator[Provisional]:
    """The time outside a limit only ever grows, so such a failure stands."""
    return map(_as_judged, judge.verdicts(check, run))


def _of_services(part: Part[Any], run: SoFar, judge: Judge) -> Iterator[Provisional]:
    check: AboutServices = part.instance
    given = [each for each in judge.verdicts(part, run) if each.figures.get("service")]
    judged = {tag for each in given for tag in each.figures.get("services", [each.figures["service"]])}
    names = {name.lower() for name in check.services or ()}
    for service in run.services:
        for verdict in (each for each in given if each.figures["service"] == service.tag):
            if run.awaits_baseline and check.uses_baseline and service.request.is_change:
                yield _waiting(verdict.name, "It is judged against the baseline run, which has not come this far.")
            elif isinstance(check, ServiceCheck):
                yield _of_service(verdict, service, check, run)
            else:
                yield _of_signal(verdict, service, check, run)
        is_named = not names or {service.tag, service.name.lower()} & names
        is_its_own = is_named and service.request.judged_by == part.name
        if (
            is_its_own
            and service.tag not in judged
            and not (service.asks_nothing or service.withdrawn or _is_over(service, run, 0))
        ):
            yield _waiting(service.tag, _not_yet(service, check))
        elif is_its_own and service.tag not in judged and service.withdrawn:
            yield _waiting(service.tag, "It was cancelled before its window opened.")


def _not_yet(service: Service, check: AboutServices) -> str:
    asked = f"{service.subject}, {service.request.describe()} from {iso(service.begins)}"
    return f"{asked}: it is judged once it has had {number(check.response_time)} s to respond."


def _is_over(service: Service, run: SoFar, after_s: float) -> bool:
    return service.ends is not None and service.ends + after_s <= run.until


def _of_service(verdict: Verdict, service: Service, check: ServiceCheck, run: SoFar) -> Provisional:
    step_s, last = run.site.interval_s("groups"), service.versions[-1]
    settling_s = 2 * max(check.response_time, step_s) + step_s
    if service.withdrawn:
        waiting = _waiting(verdict.name, "It was cancelled, and the window that it would have had is not over.")
        return _as_judged(verdict) if _is_over(last.service, run, 0) else waiting
    is_over = _is_over(service, run, settling_s)
    if table := _STEPS_OF.get(service.request.about):
        standing = _as_judged(verdict)
        return standing if is_over and standing.state != "waiting" else _of_steps(verdict, service, check, run, table)
    ramp_s = abs(service.power_w) / service.ramp_w_per_s if service.ramp_w_per_s else 0
    due = max(service.opens, last.since) + ramp_s + check.response_time + check.allowed_outside + step_s
    if not is_over and run.until < due:
        return _waiting(verdict.name, _not_yet(service, check))
    # Other failures go by a mean over the window, or by what comes after it.
    has_left_the_band = verdict.figures.get("outside_s", 0) > check.allowed_outside
    if verdict.passed or has_left_the_band or (is_over and verdict.figures.get("failed_at") != run.until):
        return _as_judged(verdict)
    return _waiting(verdict.name, "It is judged once its window, and the time to let go, are over.")


def _of_steps(verdict: Verdict, service: Service, check: ServiceCheck, run: SoFar, table: str) -> Provisional:
    """A limit's totals are written when it is over. Until then only its steps tell."""
    terms = LimitTerms(*(verdict.figures[name] for name in LimitTerms._fields))
    blocks, column = list(rows_of(run, table, service.tag, terms)), "outside" if table == "der_steps" else "outside_w"
    steps = pd.concat(blocks) if blocks else pd.DataFrame({"time": [], column: []})
    outside = steps[steps[column] > 0].time.unique()
    title = f"{service.subject}, {service.request.describe()} from {iso(service.begins)}"
    if not len(outside):
        return _waiting(verdict.name, f"{title}: not broken so far. It is judged once it is over.")
    broken = f"{title}: broken at {count(len(outside), 'step')} so far, first at {iso(outside[0])}"
    if check.allowed_outside:
        return _waiting(verdict.name, f"{broken}, and {number(check.allowed_outside)} s are allowed at each place.")
    figures = verdict.figures | {"failed_at": float(outside[0])}
    return Provisional("failing", Verdict(False, f"{broken}.", figures, verdict.name))


def _of_signal(verdict: Verdict, service: Service, check: AboutServices, run: SoFar) -> Provisional:
    """Its figures are means over the whole window. Services that stand for a signal may yet be joined by more."""
    after_s = max(_SCORE_S, 2 * max(check.response_time, run.site.interval_s("groups")))
    if service.is_signal and _is_over(service, run, after_s):
        return _as_judged(verdict)
    error = verdict.figures.get("rms_error")
    so_far = "" if error is None else f" So far the RMS error is {error:.1%} of the signal's."
    return _waiting(verdict.name, f"It is judged over the whole signal.{so_far}")

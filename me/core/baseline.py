"""Which baseline a run can have, and the scenario of its baseline run."""

import copy
import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from me.core.setup import Setup
from me.inputs.idle import IdleDERs
from me.record.summary import Baseline

_OF_A_BASELINE_RUN = {"grid_operator.output": None, "baseline": "before"}  # which needs none itself
_WITH_NO_DERMS = _OF_A_BASELINE_RUN | {"derms": None, "links": None, "simulation.pace": "fast"}
_WITH_NO_SERVICES = _OF_A_BASELINE_RUN | {"grid_operator.posts": False}


def planned_baseline(setup: Setup) -> Baseline:
    """The best that the scenario allows. The baseline run may yet turn out not to repeat."""
    return with_programme(_best_baseline(setup), setup)


def with_programme(baseline: Baseline, setup: Setup) -> Baseline:
    """With no baseline run, a DERMS whose scenario allows it a programme has that as its baseline."""
    return baseline._replace(programme=baseline.kind == "before" and setup.scenario.config.baseline != "no_derms")


def _best_baseline(setup: Setup) -> Baseline:
    config, sources = setup.scenario.config, setup.identification.parts
    live = [part.settings["type"] for part in sources if part.instance.live]
    if not (live or setup.derms):
        return Baseline("self")
    if config.baseline == "before":
        return Baseline("before", "the scenario has `baseline: before`")
    needed = setup.operator.rules or _is_read(setup)
    if live:
        why = f"the source {Path(live[0]).name} is live"
        if not setup.derms:
            return Baseline("before", why, elsewhere="self")
        can_run = needed and setup.edm.repeatable and len(live) < len(sources)
        return Baseline("before", why, elsewhere="twin" if can_run else None)
    if not setup.edm.repeatable:
        return Baseline("before", f"the back end is {config.edm.backend}")
    if not needed:
        return Baseline("before", "no check needed one")
    return Baseline("twin", no_services=config.baseline == "no_services" and not joins_by_itself(setup))


def _is_read(setup: Setup) -> bool:
    """A limit on meters, on a flow or on each DER is judged without a baseline."""
    limits = [each.request.is_limit or each.request.about == "ders" for each in setup.operator.schedule]
    only_limits = (setup.operator.may_post_limits or bool(limits)) and all(limits)
    checks = (each.instance for each in setup.checks if not (only_limits and each.settings["type"] == "service"))
    return any(check.uses_baseline for check in checks)


def review_baseline(setup: Setup) -> None:
    """Warn if the scenario asks for a baseline that it cannot have."""
    planned, place = planned_baseline(setup), setup.scenario.document.place(("baseline",))
    is_read = _is_read(setup)
    if setup.scenario.config.baseline == "no_services" and setup.derms and is_read and not planned.no_services:
        cause = planned.why or "ME does not start the DERMS, and so cannot start it twice"
        setup.journal.warn(f"{place}: there is no run of the DERMS with nothing posted, since {cause}.")


def joins_by_itself(setup: Setup) -> bool:
    """Whether the DERMS is started outside ME."""
    if setup.derms is None or setup.derms.is_users:
        return False
    settings = setup.derms.settings
    return bool(settings.get("url")) or (settings["type"] in ("http", "external") and not settings.get("command"))


def without_derms(setup: Setup, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The overrides of the same scenario with no DERMS."""
    return _replaced(overrides, _WITH_NO_DERMS | _checks(setup))


def baseline_overrides(setup: Setup, planned: Baseline, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The overrides that make a run's baseline run."""
    if planned.no_services:
        return _replaced(overrides, _WITH_NO_SERVICES | _checks(setup))
    entries = [part.place for part in setup.identification.parts]
    stand_ins = {
        f"der_sources.{entries.index(source.part.place)}": {
            "type": f"{IdleDERs.__module__}:{IdleDERs.__name__}",
            "locations": {der.id: der.location for der in source.ders},
        }
        for source, _ in setup.identification.spans
        if source.part.instance.live
    }
    return _replaced(overrides, _WITH_NO_DERMS | _checks(setup) | stand_ins)


def baseline_key(setup: Setup) -> str | None:
    """A digest of the very scenario that the baseline run reads, if runs with one key can share that run."""
    if planned_baseline(setup) != Baseline("twin"):
        return None
    document = copy.deepcopy(setup.scenario.document)
    for key, value in (_WITH_NO_DERMS | _checks(setup)).items():
        document.set(key, value)
    sections = sorted(document.data.items())
    return hashlib.sha256(ascii((str(document.path.absolute()), sections)).encode()).hexdigest()


def _checks(setup: Setup) -> dict[str, Any]:
    """A baseline run has only the checks for whose sake it must record more than its log keeps."""
    watching = [check.settings for check in setup.checks if check.settings["type"] in ("voltage", "loading")]
    return {"checks": watching if "extremes" in setup.simulation.tables or (watching and setup.exact) else None}


def _replaced(overrides: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    dropped = tuple(f"{key}." for key in changes)
    return {key: value for key, value in overrides.items() if not f"{key}.".startswith(dropped)} | dict(changes)

"""Surveys a study, and fits each scenario of a suite to it."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from me.errors import InputError, MEError
from me.phrases import number
from me.studies.acceptance.fitting.demand import Demand, Unservable, read_demand
from me.studies.acceptance.fitting.form import Form
from me.studies.acceptance.fitting.limit_form import LimitForm
from me.studies.acceptance.fitting.needs import NEEDS, Needs
from me.studies.acceptance.fitting.sizing import Drowned, Sizer
from me.studies.acceptance.fitting.states import CLEAR, STATES
from me.studies.acceptance.fitting.survey import Survey
from me.studies.acceptance.records import Fit, Outline, Problem, ScenarioJob, Trial
from me.studies.acceptance.request import REFERENCE, SuiteRequest, SuiteScenario
from me.studies.runner import Runners

_STEP_S = 10.0  # of a survey, unless the scenario's steps are longer


class _Conditions(NamedTuple):
    """Scenarios with the same conditions share a survey."""

    states: tuple[str, ...]
    step_s: float
    usual: bool  # whether it is for limits, curves and reactive power


def fit_to_study(request: SuiteRequest, trial: Trial, runners: Runners) -> SuiteRequest:
    """The request, with a `fit` for each scenario."""
    assert trial.outline
    fitter = _Fitter(request.bare_study, trial.derms or {}, trial.outline, runners)
    demands, outcomes = {}, dict[SuiteScenario, Fit | Unservable]()
    for scenario in request.scenarios:
        try:
            demands[scenario] = fitter.demand(scenario)
        except Unservable as cause:
            outcomes[scenario] = cause
    outcomes |= fitter.fit_all(demands)
    if trial.outline.states[CLEAR]:
        outcomes |= fitter.fit_all(
            {each: demands[each] for each in demands if isinstance(outcomes[each], Drowned)}, CLEAR
        )
    outcomes |= fitter.try_all(
        {each: fit for each in demands if isinstance(fit := outcomes[each], Fit) and not demands[each].is_of_power}
    )
    fits = {each: Fit(unservable=str(fit)) if isinstance(fit, Unservable) else fit for each, fit in outcomes.items()}
    scenarios = [
        replace(each, purpose=_needs(each).purpose or each.purpose, fit=fits[each]) for each in request.scenarios
    ]
    return replace(request, scenarios=scenarios)


def _needs(scenario: SuiteScenario) -> Needs:
    return NEEDS.get(scenario.name, Needs())


class _Fitter:
    """The steps by which scenarios are fitted to one study."""

    def __init__(self, study: ScenarioJob, derms: dict[str, Any], outline: Outline, runners: Runners) -> None:
        self._study, self._derms, self._outline, self._runners = study, derms, outline, runners
        kept = {key: value for key, value in outline.without_derms.items() if key.split(".")[0] != "edm"}
        self._without_derms = kept | {"edm": None}

    def demand(self, scenario: SuiteScenario) -> Demand:
        demand, state = read_demand(scenario.file), _needs(scenario).state
        if state and not self._outline.states[state]:
            raise Unservable(f"It needs a fleet of the type {STATES[state].type}, and the study has none.")
        if demand.keys.get("links") and self._derms.get("type") == "files":
            raise Unservable("It needs links, which cannot act on a DERMS that works through files.")
        return demand

    def fit_all(self, demands: Mapping[SuiteScenario, Demand], *states: str) -> dict[SuiteScenario, Fit | Unservable]:
        """With the fleets in these states, and in the one that each scenario needs."""
        sharing: dict[_Conditions, list[SuiteScenario]] = defaultdict(list)
        for scenario, demand in demands.items():
            clear = [CLEAR] * (_needs(scenario).clear and bool(self._outline.states[CLEAR]))
            own = tuple(filter(None, (_needs(scenario).state, *clear, *states)))
            sharing[_Conditions(own, max(demand.clock.timestep_s, _STEP_S), not demand.is_of_power)].append(scenario)
        lengths_s = [{demands[scenario].length_s for scenario in scenarios} for scenarios in sharing.values()]
        threads = ThreadPoolExecutor()  # with no `with`, which on an interrupt would wait for the runners
        surveys = threads.map(self._survey, sharing, lengths_s)
        threads.shutdown(wait=False)
        outcomes: dict[SuiteScenario, Fit | Unservable] = {}
        for (conditions, scenarios), survey in zip(sharing.items(), surveys, strict=True):
            for scenario in scenarios:
                try:
                    outcomes[scenario] = self._fit(scenario, demands[scenario], survey, conditions.states)
                except Unservable as cause:
                    outcomes[scenario] = cause
        return outcomes

    def try_all(self, fits: Mapping[SuiteScenario, Fit]) -> dict[SuiteScenario, Fit | Unservable]:
        """A limit can be out of reach, or never bind, in more ways than a survey shows. So each scenario is tried."""
        threads = ThreadPoolExecutor()
        tried = threads.map(self._try, fits.values())
        threads.shutdown(wait=False)
        return dict(zip(fits, tried, strict=True))

    def _try(self, fit: Fit) -> Fit | Unservable:
        """A pass must take a DERMS, and must be possible."""
        for derms in (None, {"type": REFERENCE}):
            overrides = self._without_derms | fit.overrides | {"derms": derms, "baseline": "no_derms"}
            job = ScenarioJob(self._study.file, overrides | {"simulation.pace": "fast"})
            reply = self._runners.do("me.studies.acceptance.jobs:failures", job)
            found: list[str] | Problem | None = reply.value
            if found is None:
                raise MEError(f"ME could not try {fit.overrides['name']} on the study. {reply.death}")
            if isinstance(found, Problem):
                if found.exit_code != InputError.exit_code:
                    raise MEError(" ".join(found.messages))
                return Unservable(f"It cannot be set up on the study. {found.messages[0]}")
            if not (derms or found):
                return Unservable(f"It passes with no DERMS on the study, and so would show nothing. {fit.asked}")
            if derms and found:
                return Unservable(
                    f"ME's reference DERMS fails it on the study, so ME cannot show that a pass is possible: {found[0]}"
                )
        return fit

    def _survey(self, conditions: _Conditions, lengths_s: Collection[float]) -> Survey:
        """For as long as the longest scenario that the study's inputs cover."""
        cause = ""
        for longest_s in sorted(lengths_s, reverse=True):
            found = self._try_survey(conditions, [each for each in lengths_s if each <= longest_s])
            if isinstance(found, Survey):
                return replace(found, cut_short=found.cut_short or cause)
            cause = " ".join(found.messages)
        return Survey(cut_short=cause)

    def _try_survey(self, conditions: _Conditions, lengths_s: Collection[float]) -> Survey | Problem:
        step_s = conditions.step_s
        clock = {"duration": -(-max(lengths_s) // step_s) * step_s, "timestep": step_s, "measurement_interval": step_s}
        overrides: dict[str, Any] = self._without_derms | self._in_states(conditions.states) | {"log": {"tables": []}}
        job = ScenarioJob(self._study.file, overrides | {f"simulation.{key}": value for key, value in clock.items()})
        reply = self._runners.do(
            "me.studies.acceptance.jobs:survey_study", job, list(lengths_s), self._outline.live, conditions.usual
        )
        found: Survey | Problem | None = reply.value
        if found is None:
            raise MEError(f"ME could not run the study with no DERMS. {reply.death}")
        if isinstance(found, Problem) and found.exit_code != InputError.exit_code:
            raise MEError(" ".join(found.messages))
        return found

    def _fit(self, scenario: SuiteScenario, demand: Demand, survey: Survey, states: tuple[str, ...]) -> Fit:
        needs, outline = _needs(scenario), self._outline
        if not (survey.groups or survey.cut_short):
            beside = ", other than live ones and those on their buses, which have no baseline run" * bool(outline.live)
            raise Unservable(f"The study has no DERs that take commands{beside}.")
        if demand.length_s not in survey.spans:
            minutes = number(demand.length_s / 60)
            raise Unservable(f"It lasts {minutes} min, and the study cannot run for so long. {survey.cut_short}")
        if needs.state:
            changed = np.isin(survey.source, list(outline.states[needs.state]))
            ders = f"DERs of the type {STATES[needs.state].type}"
            needs = replace(needs, ders=ders, has=lambda _, __, members: bool((members & changed).any()))
        pace = {} if outline.needs_pace or "simulation.pace" in self._study.overrides else {"simulation.pace": "fast"}
        common = {"name": scenario.name} | self._in_states(states) | pace
        if not demand.is_of_power:
            limits = LimitForm(demand, needs, survey)
            remarks = [*limits.remarks, *map(self._remark, states)]
            return Fit(common | limits.overrides, remarks=remarks, in_words=limits.in_words)
        sizer = Sizer(demand, needs, survey)
        roles = sizer.roles()
        form = Form(demand, survey, roles, sizer.bystander(next(iter(roles.values()))))
        overrides = common | form.overrides()
        remarks = [*form.remarks(), *map(self._remark, states)]
        return Fit(overrides, demand.schedule(form.casts, outline.start_time), form.requests(), remarks)

    def _in_states(self, states: Collection[str]) -> dict[str, Any]:
        changes = ((STATES[name].key, *change) for name in states for change in self._outline.states[name].items())
        return {f"der_sources.{position}.{key}": value for key, position, value in changes}

    def _remark(self, state: str) -> str:
        changes = " and ".join(f"{key} to {value}" for key, value in self._in_states([state]).items())
        return f"{STATES[state].remark}: ME set {changes}."

"""Why a verdict failed: the state of the DERs and of the feeder at its moment. It changes no verdict."""

from collections.abc import Callable, Mapping

from me.checks.causes import changes, limits, network, others
from me.checks.causes.explanation import Explanation
from me.checks.causes.scene import Scene
from me.errors import InputError
from me.phrases import iso, times_shown_in
from me.record.folder import OBSERVATIONS
from me.record.run import Run, Verdict

Explainer = Callable[[Scene, Verdict, Explanation], None]

_BY_SUBJECT: Mapping[str, Explainer] = {
    "customers": limits.of_meters,
    "flow": limits.of_flow,
    "ders": limits.of_each_der,
}
_BY_TYPE: Mapping[str, Explainer] = {
    "tracking": changes.of_change,
    "voltage": network.of_voltage,
    "loading": network.of_loading,
    "feeder_head": network.of_feeder_head,
    "comfort": others.of_comfort,
    "side_effects": others.of_side_effects,
}


class Causes:
    """The explainer of one run's verdicts."""

    def __init__(self, run: Run) -> None:
        self._scene = Scene(run)
        by_protocol = "protocol_totals" in run.tables or (run.summary.get("derms") or {}).get("type") == "files"
        self._can_replay = (run.folder / OBSERVATIONS).is_dir() and not by_protocol

    def of(self, verdict: Verdict) -> Explanation | None:
        """None if it passed, has no moment, or is of a check about which there is nothing to add."""
        scene, moment = self._scene, verdict.figures.get("failed_at")
        explain = _BY_TYPE.get(str(verdict.figures.get("type")))
        if verdict.figures.get("type") == "service" and (service := scene.service(verdict)):
            explain = _BY_SUBJECT.get(service.request.about, changes.of_change)
        if verdict.passed or not isinstance(moment, int | float):
            return None
        explanation = Explanation(float(moment))
        if explain is None:
            return self._with_replay(explanation) if verdict.name == "derms" and self._can_replay else None
        with times_shown_in(scene.run.site.clock.zone):
            try:
                explain(scene, verdict, explanation)
            except InputError as error:  # the folder lacks the record, or a part of it is damaged
                explanation.sentences.append(str(error))
        return self._with_replay(explanation) if explanation.sentences or explanation.listings else None

    def _with_replay(self, explanation: Explanation) -> Explanation:
        if self._can_replay:
            run = self._scene.run
            in_python = run.summary["derms"]["type"] != "http"
            explanation.replay = f"--until {iso(explanation.time, run.site.clock.zone)}" + " --pdb" * in_python
        return explanation

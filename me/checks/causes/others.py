"""The causes of an owner who was let down, and of a side effect."""

import numpy as np

from me.checks.causes.explanation import Explanation, shown
from me.checks.causes.scene import Scene
from me.checks.comfort import KINDS
from me.components.evidence.room import LIMITED
from me.phrases import count, some
from me.record.run import Verdict


def of_comfort(scene: Scene, verdict: Verdict, explanation: Explanation) -> None:
    rows, time = scene.run.discomfort, explanation.time
    rows = rows[(rows.kind != LIMITED) & (rows.began <= time) & (rows.began + rows.duration_s >= time)]
    began = rows[rows.began == time]
    for kind, own in began.groupby("kind"):
        explanation.sentences.append(f"In this step, a case of {KINDS[kind].noun} began for {some(list(own.der))}.")
    if "traces" in scene.run.tables:
        explanation.listings += scene.ders(explanation.time).listings(scene.named(list(rows.der)))


def of_side_effects(scene: Scene, verdict: Verdict, explanation: Explanation) -> None:
    figures, time = verdict.figures, explanation.time
    ders = scene.ders(time, "p_w" if figures["unasked_w"] > figures["limit_w"] else "q_var")
    due = [each for each in scene.run.services if any(since <= time < until for _, since, until in each.windows)]
    asked = np.logical_or.reduce([scene.named([]), *map(scene.serving, due)])
    names = some([f"{each.tag} for {each.subject}" for each in due])
    explanation.sentences.append(f"In force: {names}." if due else "No service was in force.")
    moved = np.abs(ders.moved) > 1
    for chosen, where in ((moved & ~asked, " that no service was for"), (moved & asked, " that a service was for")):
        if chosen.any():
            by = shown(ders.moved[chosen].sum(), ders.unit)
            explanation.sentences.append(f"Commands moved {count(int(chosen.sum()), 'DER')}{where} by {by}.")
    if not moved.any():
        explanation.sentences.append("No command moved a DER in that step, so they were making up for an earlier one.")
    explanation.listings += ders.listings(moved & ~asked if (moved & ~asked).any() else moved)

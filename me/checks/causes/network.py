"""The causes of a failed limit on voltages, on loadings or at the feeder head."""

from collections.abc import Callable, Sequence

import numpy as np

from me.arrays import Flags, Floats
from me.checks.causes.explanation import MOST_ROWS, Explanation, Listing, shown
from me.checks.causes.scene import Scene
from me.checks.loading import Loading
from me.checks.samples import Watched, samples_of
from me.checks.voltage import Voltage
from me.phrases import count
from me.record.run import Run, Verdict


def _values_at(run: Run | None, watched: Watched, time: float) -> tuple[Floats, bool]:
    """Also whether only the lowest and the highest are known, since the table is thinned."""
    unknown = np.full(len(watched.rows), np.nan)
    if run is None or run.unthinned(watched.table) not in run.tables:
        return unknown, False
    samples = samples_of(run, watched)
    for times, matrix in samples.blocks:
        if times[-1] >= time - 1e-6:
            return matrix[np.searchsorted(times, time - 1e-6)], samples.only_extremes
    return unknown, False


def _list_outside(
    scene: Scene,
    explanation: Explanation,
    watched: Watched,
    labels: Sequence[Sequence[str]],
    limits: tuple[Floats | float, Floats | float],
    header: Sequence[str],
    text: Callable[[float], str],
) -> tuple[list[int], Floats]:
    """It returns the places among the watched rows of those that were outside, the worst first, and how far each is."""
    values, only_extremes = _values_at(scene.run, watched, explanation.time)
    without, _ = _values_at(scene.run.without_derms, watched, explanation.time)
    beyond = values - (bounds := np.clip(values, *limits))
    outside = [
        row for row in np.argsort(-np.abs(np.nan_to_num(beyond)), kind="stable").tolist() if abs(beyond[row]) > 0
    ]
    columns = [values, bounds, *[without] * bool(scene.run.without_derms)]
    rows = [
        [*labels[watched.rows[row]], *("not known" if np.isnan(each[row]) else text(each[row]) for each in columns)]
        for row in outside[:MOST_ROWS]
    ]
    if rows:
        names = [*header, "limit", "with no DERMS"][: len(rows[0])]
        explanation.listings.append(Listing("Outside their limits", names, rows, len(outside) - len(rows)))
    if only_extremes:
        explanation.sentences.append("Only the lowest and the highest are known, since log.intervals thins the table.")
    return outside, beyond


def _list_ders(scene: Scene, explanation: Explanation, near: Flags, where: str) -> None:
    """Those that commands had moved, wherever they are, and those `near` the trouble."""
    if "traces" not in scene.run.tables:
        return
    active, reactive = (scene.ders(explanation.time, quantity) for quantity in ("p_w", "q_var"))
    moved = (np.abs(active.moved) > 1) | (np.abs(reactive.moved) > 1)
    by = f"{shown(active.moved.sum())} and {shown(reactive.moved.sum(), 'var')}"
    did = f"Commands had moved {count(int(moved.sum()), 'DER')}, by {by} in all." if moved.any() else ""
    there = f" {count(int(near.sum()), 'DER')} {where}, of which {int((near & moved).sum()):,} had been moved."
    explanation.sentences.append((did or "No command had moved any DER.") + there * bool(near.any()))
    explanation.listings += active.listings(moved | near)


def of_voltage(scene: Scene, verdict: Verdict, explanation: Explanation) -> None:
    keys = {key: verdict.figures[key] for key in ("min_pu", "max_pu", "at", "ignore") if key in verdict.figures}
    check, nodes = Voltage(**keys), scene.run.site.feeder.nodes
    watched, limits = check.watched(scene.run.site.locator, ""), (check.min_pu, check.max_pu)
    outside, _ = _list_outside(
        scene, explanation, watched, nodes, limits, ["bus", "phase", "voltage"], "{:.4f} pu".format
    )
    _list_ders(scene, explanation, scene.at_buses([nodes[watched.rows[row]].bus for row in outside]), "at those buses")


def of_loading(scene: Scene, verdict: Verdict, explanation: Explanation) -> None:
    feeder, limits = scene.run.site.feeder, (-np.inf, verdict.figures["max_loading"])
    watched = Loading(elements=verdict.figures.get("elements")).watched(feeder, "")
    labels = [(branch.element, branch.phase) for branch in feeder.branches]
    _list_outside(scene, explanation, watched, labels, limits, ["element", "phase", "loading"], "{:.1%}".format)
    _list_ders(scene, explanation, scene.named([]), "")


def of_feeder_head(scene: Scene, verdict: Verdict, explanation: Explanation) -> None:
    site, time = scene.run.site, explanation.time
    phases = site.feeder.head_phases
    band = next((each for each in reversed(verdict.figures["band"]) if each["time"] <= time), None)
    if band is None:
        return
    low, high = (
        np.array([band[side].get(phase, none) for phase in phases])
        for side, none in (("min_p_w", -np.inf), ("max_p_w", np.inf))
    )
    watched, labels = Watched("feeder_head", "p_w", range(len(phases))), [(site.feeder.head_bus, p) for p in phases]
    outside, beyond = _list_outside(scene, explanation, watched, labels, (low, high), ["bus", "phase", "drew"], shown)
    if not outside or "traces" not in scene.run.tables:
        return
    phase, over_w, ders = phases[outside[0]], float(beyond[outside[0]]), scene.ders(time)
    fed_from = (site.feeder.buses[each.bus].fed_from or each.phases for each in site.ders.values())
    shares = np.array([(phase in own) / len(own) for own in fed_from])
    room_w = float(ders.room(-np.sign(over_w)) @ shares)
    could = "so they could have" if room_w >= abs(over_w) else "so they could not have"
    explanation.sentences.append(
        f"Phase {phase} was {shown(abs(over_w))} outside. Leaving losses aside, its DERs had {shown(room_w)} of room, "
        f"{could} kept the band."
    )
    explanation.listings += ders.listings(shares > 0, -np.sign(over_w))

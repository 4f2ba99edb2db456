"""The change that the DERMS made in each zone, at each time."""

import math
from typing import NamedTuple

import numpy as np

from me.arrays import Flags, Floats
from me.checks.baselines import baseline_kind
from me.checks.room import sparse_columns
from me.components.evidence.called_for import Margins
from me.record.run import Run


class ZoneChanges(NamedTuple):
    """Matrices with a row for each time and a column for each zone."""

    times: Floats
    spans_s: Floats
    p_w: Floats
    q_var: Floats
    stored_w: Floats  # the part of the active change that DERs made which can take energy back
    upset_w: Floats
    called_stored_w: Floats  # what such DERs did for limits and disconnects, which is no part of the changes
    counts_live: bool  # whether live DERs are taken to be moved by the DERMS
    note: str  # a sentence on what could not be known, or none


def zone_changes(run: Run, margins: Margins) -> ZoneChanges:
    """Only what commands do counts: a thermostat that makes up for lost time is not the DERMS's doing.

    Commands that only bring a zone back toward the baseline run do not count either, and nor does what limits, curves
    and disconnects call for.
    """
    times, drawn_w, p_w, q_var, stored_w, live_w, upset_w = _whole(run, "live_p_w", "upset_w")
    called_w, called_var, called_stored_w, p_called, q_called = _called_for(run, margins, times)
    p_w, q_var, stored_w, drawn_w = p_w - called_w, q_var - called_var, stored_w - called_stored_w, drawn_w - called_w
    early = times < min((each.posted_at for each in run.services), default=-math.inf)
    has_twin = np.array([baseline_kind(run, zone.buses) == "twin" for zone in run.site.zones.values()])
    if run.partial_twin and has_twin.any():
        _, their_w, their_p_w, their_q_var, their_stored_w = (each[: len(times)] for each in _whole(run.partial_twin))
        # Such a service may have taken the place of the everyday programme.
        p_w, q_var = _less(p_w, their_p_w, p_called > 0), _less(q_var, their_q_var, q_called > 0)
        measured_w = drawn_w - their_w
        stored_w = stored_w - their_stored_w
        nearer_nil = np.where(np.abs(measured_w) < np.abs(p_w), measured_w, p_w) * ~(measured_w * p_w < 0)
        p_w = np.where(has_twin, nearer_nil, p_w)
    note = ""
    if run.summary["baseline"].get("programme") and (p_w[early].any() or q_var[early].any()):
        p_w, q_var, stored_w = (
            _less(each, np.nan_to_num(each[early]).mean(axis=0) * ~has_twin, called > 0)
            for each, called in ((p_w, p_called), (q_var, q_called), (stored_w, p_called))
        )
        note = " What the DERMS did before anything was posted is taken for its everyday programme."
    through_files = (run.summary.get("derms") or {}).get("type", "files") == "files"
    if counts_live := bool(run.site.live_buses) and through_files:
        live_change_w = live_w - (live_w[early].mean(axis=0) if early.any() else live_w[0])
        p_w, stored_w = p_w + live_change_w, stored_w + live_change_w
        note += " Any change of a live DER counts, since ME cannot see the commands that go through files."
    elif live_w.any():
        note += " Live DERs that take no commands from ME are not judged."
    spans_s = np.diff(times, append=min(times[-1] + run.site.interval_s("zones"), run.site.clock.end_time))
    p_w, q_var, stored_w = map(np.nan_to_num, (p_w, q_var, stored_w))
    return ZoneChanges(times, spans_s, p_w, q_var, stored_w, upset_w, called_stored_w, counts_live, note)


def _called_for(run: Run, margins: Margins, times: Floats) -> Floats:
    if "called_for" not in run.tables:
        return np.zeros((len(run.layout("called_for").values), 1, len(run.site.zones)))
    rows = [row for row, (label, _) in enumerate(run.site.labels("called_for")) if label == margins.label]
    return sparse_columns(run, "called_for", rows, times)


def _less(change: Floats, programme: Floats, replaced: Flags) -> Floats:
    """The change beyond the programme. Where that is `replaced`, any part of it may be missing."""
    kept = np.clip(change, np.minimum(programme, 0), np.maximum(programme, 0))
    return np.asarray(change - np.where(replaced, kept, programme))


def _whole(run: Run, *more: str) -> list[Floats]:
    blocks = run.matrices("zones", ["p_w", "commanded_change_w", "commanded_change_var", "stored_change_w", *more])
    return list(map(np.concatenate, zip(*blocks, strict=True)))

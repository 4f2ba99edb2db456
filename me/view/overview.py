"""The parts of the page that are about the whole run: its verdicts, charts, events and connections."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from me.phrases import times_shown_in
from me.report.contents import contents_of
from me.view.connections import connections_of
from me.view.markup import Piece, html, piece
from me.view.provisional import Provisional, unsolved_so_far, verdicts_so_far
from me.view.refreshed import Refreshed
from me.view.snapshot import Snapshot
from me.view.so_far import SoFar

# A feeder's tables take far longer to read than the rest, so they are judged and drawn at a rate of their own.
_OF_THE_FEEDER = {"voltages", "branches", "extremes", "events"}
_FEEDER_CHECKS = ("voltage", "loading")
_ORDER = ("failing", "passing", "waiting")
_MOST_VERDICTS = 200
_WAIT_S = 0.2  # for a part, so that a small run's page is whole with the first answer


class Drawn(NamedTuple):
    """One part of the overview."""

    pieces: dict[str, Piece]
    verdicts: list[tuple[Provisional, str]]  # with the chart of each
    until: float


class Overview:
    """The pieces of one run's overview, each as new as its cost allows."""

    def __init__(self) -> None:
        self._parts: dict[str, Refreshed[Drawn]] = {name: Refreshed() for name in ("rest", "feeder", "derms", "end")}

    def pieces(self, now: Snapshot) -> tuple[dict[str, Piece], list[str], bool]:
        """The pieces by their place, the problems in making them, and whether all are of this snapshot."""
        works: dict[str, Callable[[Snapshot], Drawn]] = {"end": _judged}
        if not now.is_judged:
            works = {"rest": partial(_so_far, False), "feeder": partial(_so_far, True)}
        key, works["derms"] = (now, now.is_being_written), _connections
        for name, work in works.items():
            self._parts[name].ask(key, partial(_in_its_zone, work, now), is_urgent=not now.is_going)
        for name in works:
            self._parts[name].wait(_WAIT_S)
        parts = [self._parts[name] for name in works]
        drawn = [part.value for part in parts if part.value]
        pieces = {place: each for part in drawn for place, each in part.pieces.items()}
        if "verdicts" not in pieces:
            pieces["verdicts"] = _verdicts(now, drawn)
        return pieces, [part.problem for part in parts if part.problem], all(part.key == key for part in parts)


def _in_its_zone(work: Callable[[Snapshot], Drawn], now: Snapshot) -> Drawn:
    with times_shown_in(now.run.site.clock.zone):
        return work(now)


def _judged(now: Snapshot) -> Drawn:
    report = contents_of(now.run)
    pieces = {
        "verdicts": piece(html("final_verdicts", report)),
        "charts": piece(html("charts", report), report.figures),
        "feeder": piece(""),
        "events": piece(html("events", report)),
    }
    return Drawn(pieces, [], now.until)


def _so_far(of_the_feeder: bool, now: Snapshot) -> Drawn:
    left_out = set(now.run.tables) - _OF_THE_FEEDER if of_the_feeder else {"voltages", "branches"}
    run, checks = SoFar(now.run, now.steps, left_out), now.scenario.data.get("checks") or []
    if of_the_feeder:
        vars(run)["services"] = []
    positions = [at for at, check in enumerate(checks) if (check["type"] in _FEEDER_CHECKS) == of_the_feeder]
    verdicts = verdicts_so_far(run, now.scenario, positions, now.safe_until)
    if not run.summary["steps"]:
        return Drawn({}, [(each, "") for each in verdicts], now.until)
    verdicts += [] if of_the_feeder else unsolved_so_far(run)
    run.hold([each.verdict for each in verdicts if each.state != "waiting"])
    report = contents_of(run, explained=False)  # what became of the latest commands is not known yet
    pieces = {"feeder" if of_the_feeder else "charts": piece(html("charts", report), report.figures)}
    pieces |= {} if of_the_feeder else {"events": piece(html("events", report))}
    charts = {check["name"]: report.chart_of(check) for check in run.summary["checks"]}
    return Drawn(pieces, [(each, charts.get(each.verdict.name, "")) for each in verdicts], run.until)


def _connections(now: Snapshot) -> Drawn:
    return Drawn({"connections": piece(html("connections", connections_of(now), now))}, [], now.until)


def _verdicts(now: Snapshot, drawn: list[Drawn]) -> Piece:
    if now.is_judged:  # at once, while the charts of a long run are still being drawn
        return piece(html("bare_verdicts", now.run))
    rows = [(standing, chart, part.until) for part in drawn for standing, chart in part.verdicts]
    rows.sort(key=lambda row: _ORDER.index(row[0].state))
    return piece(html("verdicts_so_far", rows[:_MOST_VERDICTS], len(rows) - _MOST_VERDICTS, now))

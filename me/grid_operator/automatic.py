"""Automatic mode (Keene 2022, 4.1.4.2): from a rule's concerns to services that are posted and ended."""

import math
from dataclasses import dataclass, field
from typing import Any

from me.errors import InputError
from me.files.parts import Part, blame
from me.grid_operator.board import Board
from me.grid_operator.rules.rule import Concern, GridState, Monitor, Rule
from me.model.locations import group_name
from me.phrases import iso, quote

_DELIVERED = 0.9  # the share of a request after which a limit that is still broken needs a further service


@dataclass
class _Case:
    """One rule's dealings with one group in one direction."""

    beyond_since: float = math.inf
    clear_since: float = math.inf
    tags: list[str] = field(default_factory=list)
    requested_w: float = 0.0
    before_w: tuple[float, float] = (0.0, 0.0)  # the signs of delivery when the first service was posted


def monitor_of(part: Part[Any]) -> Monitor:
    """A `Rule` only says what concerns it, and is given a monitor that acts on that."""
    return RuleMonitor(part) if isinstance(part.instance, Rule) else part.instance


class RuleMonitor(Monitor):
    """The operator's follow-up of one rule: it waits out the dwell time, and sizes, posts and ends services."""

    def __init__(self, part: Part[Rule]) -> None:
        self._rule = part.instance
        self._who = f"{part.place}: {type(part.instance).__name__}.assess()"
        self._name = self._rule.name or (type(self._rule).__name__ if part.is_users else part.settings["type"])
        self._cases: dict[tuple[str, bool], _Case] = {}
        self._unseen: tuple[GridState, dict[str, float]] | None = None

    def sense(self, grid: GridState, commanded_w: dict[str, float]) -> None:
        self._unseen = grid, commanded_w

    def step(self, time: float, board: Board) -> None:
        if not self._unseen:
            return
        (grid, commanded_w), self._unseen, self._board = self._unseen, None, board
        concerns = self._concerns(grid)
        for key in dict.fromkeys([*self._cases, *concerns]):
            case, concern = self._cases.setdefault(key, _Case()), concerns.get(key)
            group_w = grid.groups[key[0]].real
            if not math.isnan(group_w) and not (concern and math.isnan(concern.excess)):
                self._pursue(case, concern, (group_w, commanded_w[key[0]]), time, grid.time)

    def _concerns(self, grid: GridState) -> dict[tuple[str, bool], Concern]:
        who = f"{self._who}, at {iso(grid.time)},"
        worst: dict[tuple[str, bool], Concern] = {}
        with blame(who):
            for concern in self._rule.assess(grid) or ():
                if (
                    not isinstance(concern, Concern)
                    or not 0 < abs(concern.w_per_unit) < math.inf
                    or math.isinf(concern.excess)
                ):
                    raise InputError(
                        f"{who} gave {quote(concern)}. Return a list of me.Concern, with "
                        "finite numbers and a w_per_unit that is not 0."
                    )
                key = group_name(str(concern.group)), concern.w_per_unit > 0
                if key[0] not in grid.groups:
                    raise InputError(f"{who} named the group {quote(concern.group)}, which the scenario lacks.")
                if key not in worst or concern.excess > worst[key].excess:
                    worst[key] = concern
        return worst

    def _pursue(
        self, case: _Case, concern: Concern | None, signs_w: tuple[float, float], time: float, measured_at: float
    ) -> None:
        """`signs_w` are two signs of delivery: the group's power, and the change that commands are making in it.

        The first also moves by itself, and the second misses DERs that are driven through files. The larger counts.
        """
        rule, delivered = self._rule, 1.0
        if case.tags:
            shares = [(now - before) / case.requested_w for now, before in zip(signs_w, case.before_w, strict=True)]
            delivered = min(max(*shares, 0), 1)
        # A service that works hides its own cause, so what it delivers is counted back in before it is ended.
        clear = concern is None or concern.excess + delivered * case.requested_w / concern.w_per_unit < -rule.hysteresis
        beyond = concern is not None and concern.excess > 0 and delivered >= _DELIVERED
        case.clear_since = min(case.clear_since, measured_at) if clear else math.inf
        case.beyond_since = min(case.beyond_since, measured_at) if beyond else math.inf

        if case.tags and measured_at - case.clear_since >= rule.dwell:
            for tag in case.tags:
                self._board.end(tag, time, "its cause is gone")
            case.tags, case.requested_w = [], 0.0
        elif concern and measured_at - case.beyond_since >= rule.dwell:
            room_w = (rule.max_request_w or math.inf) - abs(case.requested_w)
            size_w = round(min((concern.excess + rule.hysteresis) * abs(concern.w_per_unit), room_w))
            if size_w >= 1:
                power_w = math.copysign(size_w, concern.w_per_unit)
                case.before_w = case.before_w if case.tags else signs_w
                case.tags.append(
                    self._board.request(self._name, group_name(str(concern.group)), power_w, time, concern.cause)
                )
                case.requested_w += power_w
                case.beyond_since = math.inf

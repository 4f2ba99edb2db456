"""What passes between a suite and the forks that do its scenarios. It imports nothing heavy."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from me.phrases import watts


@dataclass(frozen=True)
class ScenarioJob:
    """A scenario with its overrides, and the working folder and environment of the user who asks for it."""

    file: Path
    overrides: dict[str, Any]
    schedule: bytes | None = None  # XML to keep in the run folder, and to use as grid_operator.schedule
    cwd: Path = field(default_factory=Path.cwd)
    environment: dict[str, str] = field(default_factory=lambda: dict(os.environ))


@dataclass(frozen=True)
class Problem:
    """Why a scenario has no verdict."""

    messages: list[str]
    exit_code: int


@dataclass(frozen=True)
class Outline:
    """What setting a study up shows, for fitting scenarios to it."""

    start_time: float
    without_derms: dict[str, Any]  # overrides, with idle DERs in place of the live ones
    live: list[str]  # the ids of those
    needs_pace: bool  # whether something outside ME keeps time by the wall clock
    states: dict[str, dict[int, Any]]  # the values for each state that a scenario may need, by the source's position


class Asked(NamedTuple):
    """The most that a scenario asks of a group in one direction, and what the group can give that way."""

    group: str
    power_w: float
    can_give_w: float


@dataclass(frozen=True, eq=False)
class Fit:
    """A scenario as it is run on a study, or why it is not."""

    overrides: dict[str, Any] = field(default_factory=dict)  # that make the study into the scenario
    schedule: bytes | None = None
    requests: list[Asked] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)  # on where else it differs from the scenario that ships
    unservable: str = ""
    in_words: str = ""  # what it asks, if that is no change of power

    @property
    def asked(self) -> str:
        """'north is asked for -54 kW (it can give -91 kW).'"""
        if self.in_words:
            return self.in_words
        sizes: dict[str, list[str]] = {}
        for group, power_w, can_give_w in self.requests:
            sizes.setdefault(group, []).append(f"{watts(power_w)} (it can give {watts(can_give_w)})")
        return " ".join(f"{group} is asked for {' and for '.join(each)}." for group, each in sizes.items())


@dataclass(frozen=True)
class Trial:
    """What setting one scenario up shows about all of them."""

    derms: dict[str, Any] | None = None  # its keys, as resolved
    alone: str = ""  # why no two runs may go at the same time
    outline: Outline | None = None  # of a study

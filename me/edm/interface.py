"""What the model controller asks of an EDM, and what an EDM calls back."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from me.arrays import EMPTY, Complexes, Floats
from me.clock import Clock
from me.edm.pacing import TimeSource
from me.model.der_ems import DEREM, DERFile
from me.model.loads import Loads
from me.model.opendss.circuit import Circuit
from me.model.opendss.elements import Elements
from me.record.journal import Journal


@dataclass(frozen=True)
class Measurement:
    """The grid at one time, in the order of the `Feeder`'s lists. What was not measured is NaN."""

    time: float
    voltages_v: Complexes
    feeder_head: Complexes
    ders: Complexes  # in the order of the DER-EMs given to `EDM.run`
    branch_powers: Complexes
    branch_currents_a: Floats
    positions: Floats
    # Where DER-EMs share a meter: the total on each bus of `buses_of(der_ems)`. None if it is the sum of `ders`.
    der_buses: Complexes | None = None
    losses_w: float = math.nan  # in the feeder's lines, transformers, reactors and capacitors
    # From a back end that can work out `element_flows` at any later time, whether or not it measured the branches.
    flows: Callable[[Elements], Floats] | None = None

    def element_flows(self, elements: Elements) -> Floats:
        """A row for each element: W and var toward its fed side, and its loading."""
        if self.flows:
            return self.flows(elements)
        powers, currents_a = np.append(self.branch_powers, EMPTY), np.append(self.branch_currents_a, np.nan)
        return elements.totals(powers[elements.branch_rows], currents_a[elements.branch_rows])


class Solution(NamedTuple):
    """What the devices themselves see of a step. Both are None if it did not solve."""

    voltages_v: Complexes | None
    ders: Complexes | None


class Solver(NamedTuple):
    """The way in which the embedded engine solves the steps, and the reason for it."""

    path: str  # arrays or opendss
    why: str


@dataclass(frozen=True)
class Study:
    """What every back end is made from."""

    circuit: Circuit
    loads: Loads
    clock: Clock
    tables: Collection[str]  # a back end need not measure what no table keeps
    journal: Journal
    der_file: DERFile | None = None  # model.der_ems
    feeder_id: str | None = None  # the platform's feeder and load schedule, as simulation.file names them
    load_schedule: str | None = None
    operates_switches: bool = True


class Operation(NamedTuple):
    """A change to the feeder by hand. A tap or capacitor that is set stays there, whatever its control wants."""

    kind: str  # tap, capacitor or switch, as in `Feeder.controls`; load; or source
    element: str  # one of `Feeder.controls`; for load a bus, or "" for all; "" for source
    value: float  # a position as in the controls table; a factor on the loads; the source's pu, or NaN to restore it


OnStep = Callable[[int], Complexes]  # from a step's number to the power that each DER-EM is to draw
OnMeasurement = Callable[[Measurement], None]


class EDM(ABC):
    """A back end: the electrical distribution model. It owns the loop, since a platform measures when it chooses.

    Making one checks what it can, and raises InputError or MEError. `me validate` goes that far.
    """

    repeatable = False  # whether the same input gives the same tables, so that a baseline run is possible
    knows_every_step = False  # whether `last_step` gives anything
    takes_trials = False  # whether `trial` gives anything
    extra_tables: tuple[str, ...] = ()  # that it logs beside those of log.tables
    operations: tuple[str, ...] = ()  # the kinds of Operation that it can carry out

    def __init__(self, study: Study) -> None:
        self._study = study
        self.clock = study.clock  # with the measurement interval and the pace that the back end will really give

    @property
    def study(self) -> Study:
        return self._study

    def solver(self) -> Solver | None:
        """From a back end that has several, once it has started."""
        return None

    def der_ems(self) -> tuple[Sequence[DEREM], str] | None:
        """The DER-EMs of a model that takes no others, and how a user adds one. None if any can be made."""
        return None

    def check(self, der_ems: Sequence[DEREM]) -> None:  # noqa: B027 - optional
        """Raise InputError if it could not run with these."""

    @abstractmethod
    def run(
        self, der_ems: Sequence[DEREM], on_step: OnStep, on_measurement: OnMeasurement, time_source: TimeSource
    ) -> None:
        """Run to the end, calling `on_step` for every step in turn. DER-EMs that are not in `der_ems` stay idle.

        `on_step` may take as long as it needs, and may raise. Both callbacks come on the caller's thread.
        """

    def settle(self, powers: Complexes) -> Complexes | None:
        """Called at the start of the first `on_step`: bring regulators and capacitors to rest with these powers.

        Returns the nodes' voltages, or None if it has none to give.
        """
        return None

    def trial(self, time: float, powers: Complexes) -> Complexes | None:
        """Called from within `on_step`: the nodes' voltages that these powers would give, before any control moves.

        None if they have no solution.
        """
        return None

    def last_step(self) -> Solution | None:
        """From a back end that knows the result of every step, and not only of those that are measured."""
        return None

    def latest_measurement(self) -> Measurement | None:
        """Of the latest step that is known, also if no measurement was due in it."""
        return None

    def customer_loads(self) -> Complexes:
        """What each of the feeder's customers drew in the latest step that is known, but for its DER-EMs."""
        return np.full(len(self._study.circuit.feeder.customers), EMPTY)

    def operate(self, operation: Operation) -> None:
        """Called from within `on_step`, with one of the kinds in `operations`."""
        raise NotImplementedError(operation.kind)

    def close(self) -> None:  # noqa: B027 - a back end may have nothing to release
        """Release what the back end holds, whether or not it ran."""

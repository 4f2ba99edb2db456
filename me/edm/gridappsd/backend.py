"""The GridAPPS-D EDM: it checks the platform's model against the study's, and runs the loop."""

import time
from collections.abc import Sequence

from me.arrays import Complexes
from me.edm.gridappsd.client import Client
from me.edm.gridappsd.decoder import Decoder
from me.edm.gridappsd.differences import Difference, Dispatch, P, Targets, differences_for
from me.edm.gridappsd.readings import Readings
from me.edm.gridappsd.settings import PlatformSettings
from me.edm.gridappsd.simulation import Simulation
from me.edm.gridappsd.terms import Terms
from me.edm.interface import EDM, Measurement, OnMeasurement, OnStep, Operation, Study
from me.edm.pacing import TimeSource
from me.errors import InputError, MEError
from me.model.cim.inverters import der_em_of, is_alike, own_elements
from me.model.cim.network import Unit, read_network
from me.model.der_ems import DEREM
from me.model.feeder import Phases
from me.phrases import count, some

_LOAD = "`me platform load --config FILE`"


class GridAPPSDEDM(EDM):
    """The back end that has a GridAPPS-D platform simulate the feeder."""

    extra_tables = ("der_buses",)
    operations = ("tap", "capacitor", "switch")

    def __init__(self, study: Study, settings: PlatformSettings) -> None:
        super().__init__(study)
        self._settings = settings
        self._terms = Terms(study)
        self.clock = self._terms.clock
        self._operations: list[Difference] = []
        self._decoder: Decoder | None = None
        self._client = client = Client(settings)
        try:
            feeder = client.find_feeder(settings.feeder_id or study.feeder_id, study.circuit.feeder.name)
            self._network = read_network(client.select, feeder)
            self._check_feeder()
            self._targets = Targets(client.dictionary(feeder))
            self._units = self._free_units()
        except BaseException:
            client.close()
            raise

    def _check_feeder(self) -> None:
        model, stored = self._study.circuit.feeder, self._network.feeder
        buses = self._network.buses
        lacking, surplus = [bus for bus in model.buses if bus not in buses], sorted(buses.difference(model.buses))
        if len(lacking) > len(model.buses) / 2 or len(surplus) > len(buses) / 2:
            raise InputError(
                f"GridAPPS-D's feeder {stored} is not the one in {model.path.name}: most of their buses differ. "
                f"Set edm.feeder_id, or upload the feeder with {_LOAD}."
            )
        if lacking or surplus:
            self._study.journal.warn(
                f"GridAPPS-D's feeder {stored} is not quite the one in {model.path.name}. "
                f"Only one of them has {some(lacking + surplus)}."
            )
        if not self._network.points:
            raise InputError(f"GridAPPS-D's feeder {stored} has no measurements and no DER-EMs. Add them with {_LOAD}.")

    def _free_units(self) -> list[Unit]:
        """Those of the scenario's DER file come first and in its order, so that DERs get the same as when embedded."""
        study, warn = self._study, self._study.journal.warn
        own = own_elements(study.circuit)
        units = [unit for unit in self._network.units if unit.element not in own]
        if dropped := [unit.name for unit in units if not self._targets.takes(unit.mrid, P)]:
            warn(f"GridAPPS-D leaves {count(len(dropped), 'DER-EM')} out of its simulations: {some(dropped)}.")
        units = [unit for unit in units if self._targets.takes(unit.mrid, P)]
        listed = study.der_file.der_ems if study.der_file and not self._settings.sum_by_bus else []
        stored = {unit.inverter.name.lower(): der_em_of(unit) for unit in units}
        if unlike := [em.name for em in listed if not is_alike(em, stored.get(em.name.lower(), DEREM("", "", ())))]:
            warn(
                f"GridAPPS-D lacks {count(len(unlike), 'DER-EM')} of model.der_ems, or has them otherwise: "
                f"{some(unlike)}. Its own are used. {_LOAD} inserts the file's."
            )
        order = {der_em.name.lower(): position for position, der_em in enumerate(listed)}
        return sorted(units, key=lambda unit: order.get(unit.inverter.name.lower(), len(order)))

    def der_ems(self) -> tuple[Sequence[DEREM], str] | None:
        if self._settings.sum_by_bus:
            return None
        has = "" if self._units else f"GridAPPS-D's feeder {self._network.feeder} has no DER-EMs. "
        return [der_em_of(unit) for unit in self._units], f"{has}Insert those that the scenario needs with {_LOAD}."

    def check(self, der_ems: Sequence[DEREM]) -> None:
        if own := [der_em.element for der_em in der_ems if der_em.element]:
            raise InputError(
                f"The source feeder_ders cannot take over {some(own)} on GridAPPS-D, which runs the feeder's own DERs "
                "itself. Use the embedded back end, or remove the source."
            )
        self._units_for(der_ems)

    def _units_for(self, der_ems: Sequence[DEREM]) -> list[Unit]:
        """The platform's unit that each is to drive. Raises InputError if a bus's sum has none."""
        if not self._settings.sum_by_bus:
            alike: dict[DEREM, list[Unit]] = {}
            for unit in self._units:
                alike.setdefault(der_em_of(unit), []).append(unit)
            return [alike[der_em].pop(0) for der_em in der_ems]
        by_size = sorted(self._units, key=lambda unit: (unit.kind == "Battery", unit.rated_va))
        largest: dict[tuple[str, Phases], Unit] = {(unit.bus, unit.phases): unit for unit in by_size}
        if lacking := {f"{em.bus}.{''.join(em.phases)}": 0 for em in der_ems if (em.bus, em.phases) not in largest}:
            raise InputError(
                f"edm.sum_by_bus needs a DER-EM at {some(list(lacking))}, and GridAPPS-D's feeder "
                f"{self._network.feeder} has none there. Insert them with {_LOAD}."
            )
        return [largest[der_em.bus, der_em.phases] for der_em in der_ems]

    def run(
        self, der_ems: Sequence[DEREM], on_step: OnStep, on_measurement: OnMeasurement, time_source: TimeSource
    ) -> None:
        study, journal, units = self._study, self._study.journal, self._units_for(der_ems)
        own = own_elements(study.circuit)
        strangers = [unit for unit in self._network.units if unit.element in own]
        decoder = self._decoder = Decoder(study.circuit.feeder, self._network, units, strangers)
        for warning in decoder.gaps(study.tables):
            journal.warn(warning)
        turns = self.clock.steps_per_measurement if self._settings.stagger else 1
        dispatch = Dispatch(self._targets, units, self._units, turns, journal)
        readings = Readings(self._terms, decoder, study.circuit.feeder, journal)
        simulation = Simulation(self._client, self._settings.timeout, journal, readings.receive)
        try:
            simulation.start(self._terms.request(self._network.feeder))
            self._step_through(simulation, dispatch, readings, on_step, on_measurement, time_source)
        finally:
            simulation.stop()
        if not readings.measured:
            raise MEError("GridAPPS-D ran the simulation to its end and sent no measurement. Look at its log.")

    def _step_through(
        self,
        simulation: Simulation,
        dispatch: Dispatch,
        readings: Readings,
        on_step: OnStep,
        hand_on: OnMeasurement,
        time_source: TimeSource,
    ) -> None:
        """A second's measurement comes before its step, since it shows the powers of the step before."""
        terms, clock, journal = self._terms, self.clock, self._study.journal
        began = time.monotonic()
        for step in range(clock.steps):
            second = terms.second_of(step)
            while simulation.second < second:
                simulation.run_to(second)
            time_source.wait_for(step)
            if second >= readings.due:
                simulation.linger(readings.has_next)
                journal.time = clock.time(step)
                hand_on(readings.take_next())
            dispatch.step(step, on_step(step))
            if simulation.second > second:
                cause = f"GridAPPS-D was at second {simulation.second} before ME could hold it"
                journal.event("undelivered", self._network.feeder.name, f"{cause}, so this step's powers came late.")
            if step + 1 == clock.steps or terms.second_of(step + 1) > simulation.second:
                simulation.send(dispatch.changes() + self._operations, clock.time(step))
                self._operations = []
        given = clock.timestep_s * (clock.steps - 1) / (time.monotonic() - began)
        simulation.run_out()
        if clock.pace and given < 0.9 * clock.pace:
            journal.warn(f"GridAPPS-D ran at {given:.3g} times real time, and not at pace {clock.pace:g}.")

    def latest_measurement(self) -> Measurement | None:
        return self._decoder.latest if self._decoder else None

    def customer_loads(self) -> Complexes:
        return self._decoder.customer_loads if self._decoder else super().customer_loads()

    def operate(self, operation: Operation) -> None:
        self._operations += differences_for(operation, self._network, self._targets)

    def close(self) -> None:
        self._client.close()

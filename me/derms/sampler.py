"""Takes snapshots of a run that is going."""

from functools import partial

import numpy as np

from me.arrays import EMPTY, Complexes
from me.derms.element_observer import ElementObserver
from me.derms.snapshot import CustomerReadings, ElementReadings, Fields, Fleets, Readings, Snapshot, Telemetry
from me.edm.interface import Measurement
from me.grid_operator.board import Board
from me.grid_operator.customer_meter import CustomerMeter
from me.inputs.input_interface import MCInputInterface
from me.inputs.source import ReportingSource
from me.record.site import SiteModel
from me.record.tables import METER_P, VOLTAGE


class Sampler:
    """The source of the truth that a DERMS is told of."""

    def __init__(self, site: SiteModel, inputs: MCInputInterface, board: Board, elements: ElementObserver) -> None:
        self._site, self._inputs, self._board, self._elements = site, inputs, board, elements
        self._per_base_v, self._customer_meter = (1 / site.feeder.base_v).astype(complex), CustomerMeter(site)

    def fleets(self) -> Fleets:
        ders = self._inputs.identification
        kinds = np.array([source.part.instance.kind for source, _ in ders.spans for _ in source.ders], dtype=str)
        reported_at = [
            der.location if reports else ""
            for source, _ in ders.spans
            for reports in [isinstance(source.part.instance, ReportingSource)]
            for der in source.ders
        ]
        return Fleets(kinds, ders.controllable, self._fields("nameplate"), np.array(reported_at, dtype=str))

    def preview(self) -> Snapshot:
        """Before the first step."""
        self._inputs.dispatch.begin(self._site.clock.start_time, None, self._inputs.drawn)
        return self.snapshot(None, np.full(len(self._site.feeder.customers), EMPTY))

    def snapshot(self, measured: Measurement | None, customer_loads: Complexes) -> Snapshot:
        """It holds on to the arrays of this moment, so it stays true however late it is read."""
        feeder, readings, elements = self._site.feeder, None, None
        if measured:
            volts = measured.voltages_v
            readings = Readings(
                measured.time,
                lambda: VOLTAGE.rounded(feeder.service_pu(volts * self._per_base_v)),
                measured.feeder_head,
            )
            elements = ElementReadings(measured.time, partial(self._elements.flows, measured))
        telemetry = Telemetry(self._fields("state"), self._inputs.drawn, self._inputs.online)
        customers = CustomerReadings(partial(self._meters, customer_loads, self._inputs.drawn))
        services, prices = list(self._board.current.values()), self._board.prices
        return Snapshot(services, telemetry, readings, customers, prices=prices, elements=elements)

    def _meters(self, loads: Complexes, ders: Complexes) -> Complexes:
        """Like the voltages, they are told to the precision of their table, which keeps the record of them small."""
        return METER_P.rounded(self._customer_meter.net(loads, ders).view(float)).view(complex)

    def _fields(self, which: str) -> Fields:
        spans = self._inputs.identification.spans
        return [(span, getattr(each.fleet, which) if each.fleet else {}) for each, span in spans]

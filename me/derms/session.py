"""A DERMS's part in a run: what it is shown, over which links, and what becomes of its answers."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from me.arrays import Complexes
from me.derms.commands import CommandReader
from me.derms.connection import Connection, Harness
from me.derms.context import Band, DERMSContext
from me.derms.element_observer import ElementObserver
from me.derms.linear_model import LinearModels
from me.derms.links.network import Network, NetworkPlan
from me.derms.observer import Observer
from me.derms.packets import PacketLine
from me.derms.recording.recorder import Recorder
from me.derms.sampler import Sampler
from me.derms.traces import Traces
from me.derms.views import Observation, SiteActions
from me.edm.interface import Measurement, Study
from me.errors import InputError
from me.files.parts import Part
from me.grid_operator.output_interface import GOOutputInterface
from me.inputs.controls import Controls
from me.inputs.fleets.packet_devices import Timing
from me.inputs.fleets.packetized import PacketizedFleet
from me.inputs.input_interface import MCInputInterface
from me.randomness import random_stream
from me.record.output_log import MCOutputLog
from me.services.flow_limit import FlowLimit


class DERMSSession:
    """All that passes between the run and its DERMS. Making one checks the input, and starts nothing."""

    def __init__(
        self,
        derms: Part[Connection],
        plan: NetworkPlan,
        study: Study,
        inputs: MCInputInterface,
        output: GOOutputInterface,
        scenario_folder: Path,
        keeps_observations: bool,
    ) -> None:
        board, has_prices = plan.ends.board, plan.ends.has_prices
        self._derms, self._plan, self._inputs, self._board, self._output = derms.instance, plan, inputs, board, output
        self._model, self._journal = model, journal = plan.ends.site, study.journal
        elements = ElementObserver(model.feeder)
        self._sampler, self._network = Sampler(model, inputs, board, elements), Network(plan, output, journal)
        self._observer = Observer(model, fleets := self._sampler.fleets(), elements)
        self._recorder = recorder = Recorder(model, fleets, inputs, journal, keeps_observations)
        self._network.on_fetch = lambda xml: recorder.noting("xml")(xml)
        self._packets: PacketLine | None = None
        self._keeps_observations = keeps_observations
        self._true_state: Callable[[], Observation] = self._preview
        actions = SiteActions(
            recorder.keeping("linear_model", LinearModels(study, model)),
            self._network.own_path,
            Traces(journal).log,
            self._bid,
            recorder.keeping("below", elements.below),
            recorder.keeping("elements", elements.views),
        )
        self._site = self._observer.site(actions)
        self._context = DERMSContext(
            model.clock, journal, plan.seed, derms.place, self._site, has_prices, scenario_folder, self._packetize
        )
        self._derms.review_scenario(self._context)

    def open(self, folder: Path, log: MCOutputLog) -> None:
        """Start the DERMS, and wait until it is there."""
        self._log, self._context.run_folder, identification = log, folder, self._inputs.identification
        reader, preview = CommandReader(identification, self._model.clock, self._journal), self._preview
        reader.on_refusals, reader.on_report = self._recorder.commands.note_refusals, self._recorder.report
        self._recorder.open(folder, log)
        ways = self._site, reader, identification, self._output, self._network
        self._derms.open(Harness(*ways, folder, self._journal, preview, lambda: self._true_state()))

    def step(self, time: float, measured: Measurement | None, customer_loads: Complexes) -> Sequence[Controls]:
        """The controls that reach the DERs in this step."""
        if self._packets:
            self._packets.begin_step(time)
        sent = self._derms.exchange(self._observation(time, measured, customer_loads, done=False))
        arrived = self._network.from_derms(time, sent)
        self._recorder.sent(time, sent, arrived)
        if (cut_off := self._network.cut_off(time)) is not None:
            self._inputs.dispatch.cut_off = cut_off
        if self._packets:
            arrived = [*arrived, self._packets.end_step(sent)]
        if self._plan.links:
            self._log.append(time, {"links": self._network.take_counts()})
        return arrived

    def end_step(self, time: float) -> None:
        """Once the DERs have responded."""
        self._recorder.end_step(time, self._network.oldest_command)

    def close_record(self) -> None:
        """However the run ended, before its log is closed."""
        self._recorder.close()

    def finish(self, time: float, measured: Measurement | None, customer_loads: Complexes) -> None:
        self._network.finish()
        self._derms.finish(self._observation(time, measured, customer_loads, done=True))
        if self._packets:
            self._packets.finish()
        self._note_what_limits_are_for()

    def _note_what_limits_are_for(self) -> None:
        """The report tells of the DERs below a limited element, and has only the run folder to go by."""
        for request in (service.request for service in self._board.posted.values()):
            if isinstance(request, FlowLimit) and request.element and self._keeps_observations:
                self._site.below(request.element)

    def _observation(
        self, time: float, measured: Measurement | None, customer_loads: Complexes, done: bool
    ) -> Observation:
        snapshot = self._sampler.snapshot(measured, customer_loads)
        self._true_state = partial(self._observer.observation, time, snapshot, done)
        told = self._recorder.tell(time, self._network.to_derms(time, snapshot), snapshot)
        observation = self._observer.observation(time, told, done)
        observation.on_fetch = self._recorder.noting("fetched")
        return observation

    def _preview(self) -> Observation:
        return self._observer.observation(self._model.clock.start_time, self._sampler.preview(), done=False)

    def _bid(self, begins: Any, demand_w: Any) -> None:
        if self._board.take_bid is None:
            raise ValueError("the scenario has no grid_operator.market to bid in")
        self._recorder.bid(self._board.take_bid, begins, demand_w)

    def _packetize(self, group: str | None, band: Band, timing: Timing, place: str) -> PacketLine:
        if hasattr(self._context, "run_folder"):
            raise InputError(f"{place}: packetize() was called after the run began. Call it in review_scenario().")
        if self._packets:
            raise InputError(f"{place}: a DERMS can have one packetized fleet. Call packetize() once.")
        rng = random_stream(self._plan.seed, "packets")
        fleet = PacketizedFleet(self._inputs, self._model, group, band, timing, rng, self._journal, place)
        self._packets = PacketLine(fleet, self._network, self._model.clock, self._journal, self._recorder.note)
        return self._packets

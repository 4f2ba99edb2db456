"""A DERMS's part in a run: what it is shown, over which links, and what becomes of its answers."""

from collections.abc import Callable, Iterable, Sequence

from me.arrays import Floats
from me.components.market.bids import Bids
from me.derms.connection import Connection
from me.derms.feedback import Feedback
from me.derms.links.network import Network
from me.derms.views import Observation
from me.edm.interface import Measurement
from me.inputs.dispatch import Commands
from me.services.service import GOPostedService

LogTraffic = Callable[[float, Sequence[Floats]], None]  # a step's time, and its columns of the links table


class DERMSSession:
    def __init__(
        self, derms: Connection, feedback: Feedback, network: Network, bids: Bids, log_traffic: LogTraffic | None
    ) -> None:
        self._derms, self._feedback, self._network, self._log_traffic = derms, feedback, network, log_traffic
        self._bids = bids

    def step(
        self, time: float, services: Iterable[GOPostedService], measured: Measurement | None
    ) -> Sequence[Commands]:
        """The commands that reach the DERs in this step."""
        sent = self._derms.exchange(self._observation(time, services, measured, done=False))
        self._bids.hand_in()
        arrived = self._network.from_derms(time, sent)
        if self._log_traffic:
            self._log_traffic(time, self._network.take_counts())
        return arrived

    def finish(self, time: float, services: Iterable[GOPostedService], measured: Measurement | None) -> None:
        self._network.finish()
        self._derms.finish(self._observation(time, services, measured, done=True))

    def _observation(
        self, time: float, services: Iterable[GOPostedService], measured: Measurement | None, done: bool
    ) -> Observation:
        snapshot = self._network.to_derms(time, self._feedback.snapshot(services, measured))
        return self._feedback.observation(time, snapshot, done)

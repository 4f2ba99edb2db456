"""What takes the place of a DERMS that ended the process during set-up, so that its run gets a folder and a verdict."""

from collections.abc import Sequence

from me.derms.connection import Connection, Harness
from me.derms.digests import Digests
from me.derms.views import Observation
from me.errors import DERMSFailure
from me.inputs.controls import Controls


class StandIn(Connection):
    """It fails the run at its start."""

    def __init__(self, reason: str, files: Digests, own_links: Sequence[str]) -> None:
        self._reason, self._files, self.own_links = reason, files, own_links

    def files(self) -> Digests:
        return self._files

    def open(self, harness: Harness) -> None:
        raise DERMSFailure(self._reason)

    def exchange(self, observation: Observation) -> list[Controls]:
        raise DERMSFailure(self._reason)

    def close(self) -> None:
        """It holds nothing."""

"""DERs that are emulated elsewhere, and report their power over HTTP."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from me.arrays import Complexes
from me.inputs.source import DER, ReportingSource, SourceContext


@dataclass
class RemoteDERS(ReportingSource):
    """The source `remote`. Each is idle until its first report, and then holds the last."""

    kind: ClassVar[str] = "remote"

    locations: Annotated[dict[str, str], Field(min_length=1)]  # by the DER's id

    def prepare(self, context: SourceContext) -> None:
        self._power = np.zeros(len(self.locations), dtype=complex)

    def ders(self) -> list[DER]:
        return [DER(name, location) for name, location in self.locations.items()]

    def report(self, position: int, power: complex) -> None:
        self._power[position] = power

    def power(self, time: float) -> Complexes:
        return self._power

"""What takes the place of a live source in a baseline run."""

from dataclasses import dataclass

import numpy as np

from me.arrays import Floats
from me.inputs.source import DER, DERSource


@dataclass
class IdleDERs(DERSource):
    """Idle DERs that take the live source's places on the feeder, so that the other DERs get the same ones as then."""

    locations: dict[str, str]  # by the DER's id

    def ders(self) -> list[DER]:
        return [DER(der, location) for der, location in self.locations.items()]

    def power(self, time: float) -> Floats:
        return np.zeros(len(self.locations))

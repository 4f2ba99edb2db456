"""How the feeder answers a change in DER power, by finite differences on a circuit of its own."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from me.arrays import Floats
from me.edm.embedded.inverters import Inverters
from me.edm.embedded.meters import Meters
from me.findings import Findings
from me.model.der_ems import DEREM
from me.model.opendss.circuit import Circuit

_PROBE_W = 1000.0


class Sensitivity(NamedTuple):
    """The change in node voltages and branch flows for one watt more drawn by a set of DERs.

    Each set has a row. The watt is spread evenly over the set, and the feeder's controls are held.
    """

    voltage_pu: Floats  # a column for each node
    branch_p_w: Floats  # for each phase of each branch


def sensitivity(master: Path, der_ems: Sequence[DEREM], sets: Sequence[Floats]) -> Sensitivity:
    """Each of `sets` has a 1 for the DER-EMs that are in it."""
    with closing(Circuit(master, Findings())) as circuit:
        circuit.engine.Command("set controlmode=off loadmodel=powerflow")
        inverters, meters = Inverters(circuit, der_ems), Meters(circuit)

        def state(powers: Floats) -> tuple[Floats, Floats]:
            inverters.set(powers.astype(complex))
            circuit.settle()
            volts = meters.voltages_v()
            return circuit.feeder.service_pu(volts[meters.node_rows] / circuit.feeder.base_v), meters.branches(volts)[
                0
            ].real

        before = state(np.zeros(len(der_ems)))
        after = [state(members * _PROBE_W / max(members.sum(), 1)) for members in sets]
    return Sensitivity(*(np.array([each[part] - before[part] for each in after]) / _PROBE_W for part in (0, 1)))

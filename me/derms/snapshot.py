"""What an observation is made from: the truth, or what links have let through of it."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from me.arrays import Complexes, Flags, Floats
from me.grid_operator.board import PriceForecast
from me.services.service import Service

Fields = Sequence[tuple[slice, Mapping[str, Floats]]]  # for each source, its DERs' positions and its own fields


class Fleets(NamedTuple):
    """What the site tells of the DERs, beyond where they are."""

    kinds: NDArray[np.str_]
    controllable: Flags
    nameplates: Fields
    reported_at: NDArray[np.str_]  # the location of each DER whose power may be reported over HTTP, or else ""


class Telemetry(NamedTuple):
    """The state of all DERs."""

    fields: Fields
    drawn: Complexes
    online: Flags
    times: Floats | None = None  # of each DER's state; None if all are of this step


class Readings(NamedTuple):
    """The voltages and the power at the feeder head."""

    time: float  # of the newest
    voltage_pu: Callable[[], Floats]  # worked out only if the DERMS looks
    feeder_head: Complexes
    times: Floats | None = None  # of each node and then each phase of the head; None if all are of `time`


class CustomerReadings(NamedTuple):
    """The customers' net meters."""

    powers: Callable[[], Complexes]  # worked out only if the DERMS looks; NaN where there is no reading
    times: Floats | None = None  # when each was sent; None if all are of this step


class ElementReadings(NamedTuple):
    """The flows through the lines and transformers."""

    time: float  # of the latest measurement
    flows: Callable[[], Floats]  # worked out only if the DERMS looks: W, var and loading in a row for each element
    times: Floats | None = None  # of each element; None if all are of `time`


class Snapshot(NamedTuple):
    """All that one observation tells."""

    services: Sequence[Service]
    telemetry: Telemetry
    readings: Readings | None
    customers: CustomerReadings
    service_times: Mapping[str, float] | None = None  # by group; None if all are of this step
    prices: PriceForecast | None = None
    elements: ElementReadings | None = None

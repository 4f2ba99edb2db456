"""What a DERMS sees, with each field declared. In Python it has the shape that it has as JSON."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import ArrayLike, NDArray

from me.arrays import Flags, Floats, Indices
from me.derms.links.paths import OwnPath
from me.derms.records import Lazy, Makers, Record
from me.devices.fields import IdentityFields, MeteredFields, NameplateFields, PowerFields, StateFields
from me.fields import About
from me.services.band import Band
from me.services.request import Request
from me.services.service import Service

POLLED, STEPPED = b"polled", b"stepped"  # how an observation is fetched: by itself, or as the answer to a step

_TIME = "Unix s"


def seconds(time: float) -> float:
    """So that JSON shows a whole second with no fraction."""
    return int(time) if float(time).is_integer() else time


class Nameplate(Record, NameplateFields[float, bool], IdentityFields[bool, str]):
    """What does not change about one DER."""

    __slots__ = ()

    phases: Annotated[list[str], About("", "Those of its bus that it is on.")]
    groups: Annotated[list[str], About("", "Those that it is in.")]


class NameplateArrays(Lazy, NameplateFields[Floats, Flags], IdentityFields[Flags, NDArray[np.str_]]):
    """Each field of the nameplate for all DERs in their order, with NaN or False where a DER has none."""


class CustomerView(Record):
    """Where a customer is, and what is behind its meter."""

    __slots__ = ()

    bus: Annotated[str, About("", "Where it is connected.")]
    phases: Annotated[list[str], About("", "Those of its bus that it is on.")]
    groups: Annotated[list[str], About("", "Those that it is in.")]
    ders: Annotated[list[str], About("", "The ids of the DERs behind its meter.")]


class ElementView(Record):
    """Where a line or transformer is, with the switches as the model leaves them, and what it may carry."""

    __slots__ = ()

    bus: Annotated[str, About("", "Its source side.")]
    feeds: Annotated[list[str], About("", "The buses on its other side; none if it is open or has no supply.")]
    phases: Annotated[list[str], About("", "Those of `bus` that it is on.")]
    rating_a: Annotated[float | None, About("A", "Of each phase; of a transformer's first winding. null is none.")]
    rating_va: Annotated[float | None, About("VA", "Of all phases together, at the nominal voltage. null is none.")]


class State(Record, StateFields[float], MeteredFields[float, bool]):
    """One DER at one step."""

    __slots__ = ()


class StateArrays(Lazy, StateFields[Floats], MeteredFields[Floats, Flags]):
    """Each field of the state for all DERs in their order, with NaN where a DER has none; and the nodes' voltages."""

    age_s: Annotated[Floats, About("s", "How old each DER's state is.")]
    voltage_pu: Annotated[Floats, About("pu", "Of each node, in the order of the site's buses and their phases.")]
    voltage_age_s: Annotated[Floats, About("s", "How old each of those is.")]
    customer_p_w: Annotated[Floats, About("W", "At each net meter, in the order of the site's customers.")]
    customer_q_var: Annotated[Floats, About("var", "The same for reactive power.")]
    customer_age_s: Annotated[Floats, About("s", "How long ago each of those was sent.")]
    element_p_w: Annotated[Floats, About("W", "Toward each element's fed side, in the order of the site's elements.")]
    element_q_var: Annotated[Floats, About("var", "The same for reactive power.")]
    element_loading: Annotated[Floats, About("share", "The current of each element's worst phase over its rating.")]
    element_age_s: Annotated[Floats, About("s", "How old each of those is.")]


class Power(Record, PowerFields[float]):
    """The power of one phase at the feeder head, or at a customer's meter."""

    __slots__ = ()


class Flow(Record):
    """What a line or transformer carries."""

    __slots__ = ()

    p_w: Annotated[float, About("W", "Of all phases together. Positive is toward the side that it feeds.")]
    q_var: Annotated[float, About("var", "The same for reactive power.")]
    loading: Annotated[float | None, About("share", "Its worst phase's current over its rating; null if it has none.")]


class BandView(Record):
    """Bounds on the power that the feeder head draws, as they are when the window opens."""

    __slots__ = ()

    phase: Annotated[str | None, About("", "null is each phase.")]
    min_p_w: Annotated[float | None, About("W", "null is no bound.")]
    max_p_w: Annotated[float | None, About("W", "null is no bound.")]
    slope_w_per_s: Annotated[float, About("W/s", "At which both bounds move.")]


class ServiceView(Record):
    """A posted service. It also has the keys of its kind, by their names in a scenario."""

    tag: Annotated[str, About("", "Unlike the name, no two services share it.")]
    name: Annotated[str, About("", "Its service_name in the XML.")]
    type: Annotated[str, About("", "Its service_type in the XML, which is free text.")]
    kind: Annotated[str, About("", "A scenario's type of service, signal, other, or the kind of a user's class.")]
    group: Annotated[str, About("", "Empty for a service that names none.")]
    power_w: Annotated[float, About("W", "The change from what the group would have drawn; 0 if its kind has none.")]
    begins: Annotated[float, About(_TIME, "When its window opens.")]
    ends: Annotated[float, About(_TIME, "When its window closes.")]
    ramp_w_per_s: Annotated[float, About("W/s", "0 is a step.")]
    price: Annotated[float, About("", "As the schedule gives it.")]
    band: Annotated[BandView, About("", "Only a service of the kind band has this key.", always=False)]

    _service: Service

    @classmethod
    def of(cls, service: Service, end_time: float) -> "ServiceView":
        """The constructor stays that of a dictionary, which `dataclasses.asdict` and the like rely on."""
        request = service.request
        view = cls(tag=service.tag, name=service.name, type=service.type, kind=request.kind, group=service.group)
        view.update(request.keys(), power_w=service.power_w, ramp_w_per_s=service.ramp_w_per_s, price=service.price)
        view.update(begins=seconds(service.begins), ends=seconds(service.ends or end_time))
        if isinstance(request, Band):
            view["band"] = BandView(request.keys())
        view._service = service
        return view

    @property
    def request(self) -> Request:
        """What it is about, and its `bounds` at each moment of its window."""
        return self._service.request

    def requested_w(self, time: float) -> float:
        """The change of power that it asks for at a time, ramp included. It is 0 outside the window."""
        return self._service.requested_w(time)


class Prices(Record):
    """The grid operator's forecast."""

    __slots__ = ()

    begins: Annotated[float, About(_TIME, "The start of its first interval.")]
    interval_s: Annotated[float, About("s", "The length of each.")]
    price_per_mwh: Annotated[list[float], About("per MWh", "For each interval. The first is firm.")]
    load_w: Annotated[list[float] | None, About("W", "What the feeder is expected to draw with no DERMS.")]


class Ages(Record):
    """How old the values are. A key is there only if its path has a link, and a channel only once it was heard."""

    __slots__ = ()

    services: Annotated[dict[str, float], About("s", "By group.", always=False)]
    ders: Annotated[dict[str, float], About("s", "By id.", always=False)]
    voltages: Annotated[dict[str, dict[str, float]], About("s", "By bus and phase.", always=False)]
    feeder_head: Annotated[dict[str, float], About("s", "By phase.", always=False)]
    customers: Annotated[dict[str, float], About("s", "By name.", always=False)]
    elements: Annotated[dict[str, float], About("s", "By name.", always=False)]


class LinearModel(Record):
    """The change for one W or var more that a DER draws, with the loads and controls of the run's start."""

    __slots__ = ()

    nodes: Annotated[list[list[str]], About("", "The bus and phase of each row of the voltage matrices.")]
    phases: Annotated[list[str], About("", "Of each row of the head's matrices.")]
    columns: Annotated[Indices, About("", "For each DER of the site. Those on the same phases of a bus share one.")]
    voltage_pu: Annotated[Floats, About("pu", "With every DER idle.")]
    voltage_pu_per_w: Annotated[Floats, About("pu per W", "A matrix.")]
    voltage_pu_per_var: Annotated[Floats, About("pu per var", "A matrix.")]
    head_p_w: Annotated[Floats, About("W", "With every DER idle.")]
    head_w_per_w: Annotated[Floats, About("W per W", "A matrix.")]
    head_w_per_var: Annotated[Floats, About("W per var", "A matrix.")]


class SiteActions(NamedTuple):
    """What the methods of a `Site` call."""

    linear_model: Callable[[str | Sequence[str] | None], LinearModel]
    link: Callable[[str, ArrayLike | None], OwnPath]
    log: Callable[[Any, Any], None]
    bid: Callable[[Any, Any], None]
    below: Callable[[str], list[str]]
    elements: Callable[[], dict[str, ElementView]]


class Site(Lazy):
    """What a DERMS is told once: the clock, the DERs, the groups, the buses, the customers and the elements."""

    timestep_s: Annotated[float, About("s", "The length of a step.")]
    start_time: Annotated[float, About(_TIME, "The time of the first step.")]
    end_time: Annotated[float, About(_TIME, "The end of the last step.")]
    timezone: Annotated[str, About("", "The IANA name of the zone that times of day are in.")]
    ders: Annotated[dict[str, Nameplate], About("", "By id.")]
    groups: Annotated[dict[str, list[str]], About("", "The buses of each group.")]
    buses: Annotated[dict[str, list[str]], About("", "The phases of each bus.")]
    customers: Annotated[dict[str, CustomerView], About("", "By name.")]
    elements: Annotated[dict[str, ElementView], About("", "The lines and transformers by name.", always=False)]
    max_loading: Annotated[float | None, About("share", "Of its rating, within which to keep each element; or null.")]

    def __init__(self, makers: Makers, arrays: Makers, actions: SiteActions) -> None:
        super().__init__(makers)
        self.arrays: NameplateArrays = NameplateArrays(arrays)
        self._actions = actions

    def linear_model(self, at: str | Sequence[str] | None = None) -> LinearModel:
        """How the voltages `at` some locations, and the feeder head's power, move with each DER's power at the start.

        Left out, the locations are the buses that have a DER.
        """
        return self._actions.linear_model(at)

    def below(self, element: str) -> list[str]:
        """All the buses that have their supply through this element alone, or through the bank that it is part of."""
        return self._actions.below(element)

    def link(self, name: str, ders: ArrayLike | None = None) -> OwnPath:
        """Open one of the class's `links`, with a channel for each DER, or for those at the positions `ders`."""
        return self._actions.link(name, ders)

    def log(self, chart: str, values: Mapping[str, float | None]) -> None:
        """Keep figures of the DERMS's own at this step. The report draws a chart with this title, a line for each."""
        self._actions.log(chart, values)

    def bid(self, begins: float, demand_w: ArrayLike) -> None:
        """Tell the grid operator what the whole feeder will draw in each of the market's intervals from `begins`."""
        self._actions.bid(begins, demand_w)


class Observation(Lazy):
    """What a DERMS is told at each step."""

    time: Annotated[float, About(_TIME, "The time of the step.")]
    done: Annotated[bool, About("", "True once the last step is over.")]
    measured_at: Annotated[float | None, About(_TIME, "Of the voltages and the feeder head; null before the first.")]
    services: Annotated[list[ServiceView], About("", "Those that are posted and have not ended.")]
    ders: Annotated[dict[str, State], About("", "By id.")]
    voltages: Annotated[dict[str, dict[str, float]], About("pu", "By bus and phase.")]
    feeder_head: Annotated[dict[str, Power], About("", "By phase.")]
    customers: Annotated[dict[str, Power], About("", "Each net meter by name, in the step before.")]
    elements: Annotated[dict[str, Flow], About("", "By name, as of the latest measurement.", always=False)]
    prices: Annotated[Prices | None, About("", "null if there is no market.")]
    ages_s: Annotated[Ages, About("s", "Of the values that have crossed a link.")]

    def __init__(
        self, makers: Makers, arrays: Makers, as_json: Mapping[str, Callable[[Collection[str]], bytes]]
    ) -> None:
        super().__init__(makers)
        self.arrays: StateArrays = StateArrays(arrays)
        self._as_json = as_json  # a faster way, for the largest keys; each is told all the keys that are wanted
        self.on_fetch: Callable[[bytes], None] = lambda how: None  # told each time that it is served

    def to_json(self, keys: Collection[str] | None = None) -> bytes:
        """These keys, or all, as a DERMS gets them over HTTP."""
        fast, keys = self._as_json, self if keys is None else keys
        return orjson.dumps({key: orjson.Fragment(fast[key](keys)) if key in fast else self[key] for key in keys})

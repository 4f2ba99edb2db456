"""What a DERMS sees. In Python it has the shape that it has as JSON, and each key is also an attribute."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import orjson
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from me.components.market.bids import Bids
    from me.derms.linear_model import LinearModels
    from me.derms.links.network import Network
    from me.derms.links.paths import OwnPath
    from me.derms.traces import Traces

Makers = Mapping[str, Callable[[], Any]]


class Record(dict[str, Any]):
    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"there is no {name!r} among {', '.join(self)}") from None


class Lazy(Mapping[str, Any]):
    """Each value is made when it is first read, so that a DERMS pays only for what it looks at."""

    def __init__(self, makers: Makers) -> None:
        self._makers = makers
        self._made: dict[str, Any] = {}

    def __getitem__(self, key: str) -> Any:
        if key not in self._made:
            self._made[key] = self._makers[key]()
        return self._made[key]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._makers:
            raise AttributeError(f"{type(self).__name__} has no {name!r}")
        return self[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {', '.join(self)}>"


class _WithArrays(Lazy):
    def __init__(self, makers: Makers, arrays: Makers) -> None:
        super().__init__(makers)
        self.arrays = Lazy(arrays)


class Site(_WithArrays):
    """`timestep_s`, `start_time`, `end_time`, `ders`, `groups` and `buses`.

    `arrays` has each figure of `ders` for all DERs in their order, with NaN where a DER has none.
    """

    def __init__(
        self, makers: Makers, arrays: Makers, network: "Network", traces: "Traces", models: "LinearModels", bids: "Bids"
    ) -> None:
        super().__init__(makers, arrays)
        self._network, self._traces, self._models, self._bids = network, traces, models, bids

    def linear_model(self, at: str | Sequence[str] | None = None) -> Record:
        """How the voltages `at` some locations, and the feeder head's power, move with each DER's power at the start.

        Left out, the locations are the buses that have a DER.
        """
        return self._models(at)

    def link(self, name: str, ders: ArrayLike | None = None) -> "OwnPath":
        """Open one of the class's `links`, with a channel for each DER, or for those at the positions `ders`."""
        return self._network.own_path(name, ders)

    def log(self, chart: str, values: Mapping[str, float | None]) -> None:
        """Keep figures of the DERMS's own at this step. The report draws a chart with this title, a line for each."""
        self._traces.log(chart, values)

    def bid(self, begins: float, demand_w: ArrayLike) -> None:
        """Tell the grid operator what the whole feeder will draw in each of the market's intervals from `begins`."""
        self._bids.make(begins, demand_w)


class Observation(_WithArrays):
    """`time`, `done`, `measured_at`, `services`, `ders`, `voltages`, `feeder_head`, `prices` and `ages_s`.

    `arrays` has each figure of `ders` for all DERs in their order, and their `age_s`. It has `voltage_pu` and
    `voltage_age_s` in the order of the site's `buses`.
    """

    def __init__(self, makers: Makers, arrays: Makers, ders_json: Callable[[], bytes]) -> None:
        super().__init__(makers, arrays)
        self._ders_json = ders_json

    def _json(self) -> bytes:
        return orjson.dumps({key: orjson.Fragment(self._ders_json()) if key == "ders" else self[key] for key in self})

"""The rows of the table `peers`."""

from collections.abc import Callable

Row = tuple[float, str, str, int]

MOST_PEERS = 20_000
_OTHERS = "others"  # the name of all beyond that number
_PERIOD_S = 10.0  # simulated
_ROWS_PER_S = 20  # the period is lengthened to keep to this


class Peers:
    """Counts each peer's exchanges. A row has the time of the last that it counts. The caller holds a lock."""

    def __init__(self, shown: Callable[[str], str]) -> None:
        self._shown = shown
        self._names: dict[tuple[str, str], str] = {}  # as they are shown, by protocol and peer
        self._counts: dict[tuple[str, str], tuple[float, int]] = {}  # that are in no row yet
        self._since = 0.0  # the time of the first of those
        self._rows: list[Row] = []

    def count(self, time: float, protocol: str, peer: str) -> None:
        """`time` never goes back."""
        key = protocol, peer
        if key not in self._names and len(self._names) >= MOST_PEERS:
            key = protocol, _OTHERS
        if key not in self._names:
            if time > self._since:  # or their rows would come after a later one
                self.flush()
            self._names[key] = self._shown(key[1])
            self._rows.append((time, protocol, self._names[key], 1))
            return
        self._flush_if_due(time)
        if not self._counts:
            self._since = time
        self._counts[key] = time, self._counts.get(key, (0, 0))[1] + 1

    def flush(self) -> None:
        self._rows += sorted((time, key[0], self._names[key], count) for key, (time, count) in self._counts.items())
        self._counts = {}

    def take(self, time: float) -> list[Row]:
        self._flush_if_due(time)
        rows, self._rows = self._rows, []
        return rows

    def _flush_if_due(self, time: float) -> None:
        if self._counts and time - self._since >= max(_PERIOD_S, len(self._names) / _ROWS_PER_S):
            self.flush()

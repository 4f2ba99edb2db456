"""What a DERMS in Python may ask of the run before it begins."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

from me.clock import Clock
from me.derms.packets import PacketLine
from me.derms.program import Program
from me.derms.views import Site
from me.errors import InputError
from me.inputs.fleets.packet_devices import Timing
from me.record.context import Context
from me.record.journal import Journal

Band = tuple[float, float, float]


class DERMSContext(Context):
    """A DERMS's view of the scenario, beyond the site."""

    clock: Clock
    run_folder: Path  # known from `DERMS.start` on

    def __init__(
        self,
        clock: Clock,
        journal: Journal,
        seed: int,
        place: str,
        site: Site,
        has_prices: bool,
        folder: Path,
        packetize: Callable[[str | None, Band, Timing, str], PacketLine],
    ) -> None:
        super().__init__(clock, journal, seed, "DERMS", place)
        self.site: Site = site
        self.has_prices: bool = has_prices
        self._folder, self._packetize = folder, packetize
        self.programs: list[Program] = []

    def program(self, command: Sequence[str], folder: Path | None = None) -> Program:
        """A program to start in `folder`, or the scenario's. Its output goes to derms.log, and it ends with the run."""
        self.programs.append(Program(list(command), self._folder / (folder or ""), self.place))
        return self.programs[-1]

    def packetize(
        self,
        group: str | None = None,
        *,
        packet_s: float = 300,
        mean_time_to_request_s: float = 300,
        patience_s: float = 10,
        battery_band: Band = (0.55, 0.75, 0.95),
    ) -> PacketLine:
        """Have the water heaters and batteries of a group, or all, ask this DERMS for packets of energy."""
        low, set_point, high = battery_band
        if not 0 < low < set_point < high < 1:
            raise InputError(
                f"{self.place}: battery_band does not rise between 0 and 1. Write [bottom, set point, top]."
            )
        if not all(
            isinstance(each, int | float) and 0 < each < math.inf
            for each in (packet_s, mean_time_to_request_s, patience_s)
        ):
            raise InputError(f"{self.place}: the times of a packetized fleet must be numbers of seconds above 0.")
        timing = Timing(self.timestep_s, packet_s, mean_time_to_request_s, patience_s)
        return self._packetize(group, battery_band, timing, self.place)

"""One simulation on the platform, held in lock-step by pause and resume."""

import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from gridappsd import DifferenceBuilder, topics

from me.edm.gridappsd.client import SIMULATION_QUEUE, Client, excerpt
from me.edm.gridappsd.differences import Difference
from me.errors import MEError
from me.phrases import number, quote
from me.record.journal import Journal

OnOutput = Callable[[Any], None]

_STEP_LINE = re.compile(r"incrementing to (\d+)\s*")
_TIMEOUT_S = 3.0  # for a message that is overdue, before it is taken for lost
_MOST_WARNINGS = 5


class Simulation:
    """One simulation on GridAPPS-D, kept in step with ME by pausing and resuming it.

    `second` is where the platform's loop stands, from the number in its log. Any one log line may be lost.
    """

    def __init__(self, client: Client, timeout_s: float, journal: Journal, on_output: OnOutput) -> None:
        self._client, self._connection = client, client.connection
        self._timeout_s, self._journal, self._on_output = timeout_s, journal, on_output
        self._id = ""
        self._duration_s = self.second = 0
        self._pause_at: int | None = 0  # the second at which it is to pause; None once it may run to its end
        self._paused = self._ended = False
        self._listening = False  # whether the platform's bridge to the simulator is known to take commands
        self._under_way = True  # False from a resume until the log shows it, so that an old PAUSED line is not news
        self._paused_as_planned = False  # and so at a known second; a pause on command may come a second later
        self._commanded = False
        self._start_by = 0.0  # wall time; 0 once there is no start to wait for
        self._warnings: set[str] = set()

    def start(self, request: dict[str, Any]) -> None:
        """Returns with the simulation paused."""
        self._duration_s = request["simulation_config"]["duration"]
        # The id comes with the reply, and the first messages may come before that.
        self._connection.subscribe(topics.simulation_log_topic(">"))
        self._connection.subscribe(topics.simulation_output_topic(">"))
        reply = self._client.request(SIMULATION_QUEUE, request, "the request to start a simulation")
        if not re.fullmatch(r"[\w-]+", identifier := str(reply.get("simulationId", ""))):
            raise MEError(f"GridAPPS-D did not start a simulation. It answered {quote(reply)}.")
        self._id, self._start_by = identifier, time.monotonic() + self._timeout_s
        self._wait_for_pause()
        self._start_by = 0

    def send(self, differences: Sequence[Difference], timestamp: float) -> None:
        if differences:
            builder = DifferenceBuilder(self._id)
            for difference in differences:
                builder.add_difference(*difference)
            self._connection.send(topics.simulation_input_topic(self._id), builder.get_message(int(timestamp)))

    def run_to(self, second: int) -> None:
        """Returns with the simulation paused there or, should it have been on its way already, later."""
        exact, self._pause_at = self._paused_as_planned, second
        self._paused = self._under_way = self._commanded = False
        self._command("resumePauseAt", input={"pauseIn": second - self.second})
        self._wait_for_pause()
        if exact and self._paused_as_planned and not self._ended:  # even if the step's own line was lost
            self.second = max(self.second, second)

    def run_out(self) -> None:
        self._pause_at, self._paused = None, False
        self._command("resume")
        self._wait(lambda: self.second >= self._duration_s)
        self.linger(lambda: False)

    def linger(self, until: Callable[[], bool], deadline: float | None = None) -> None:
        """Take messages, by default for the short while that one which should be there already may need."""
        deadline = time.monotonic() + _TIMEOUT_S if deadline is None else deadline
        while not (self._ended or until()) and time.monotonic() < deadline:
            self._take(deadline - time.monotonic())

    def stop(self) -> None:
        """Does nothing once it has ended, and raises nothing."""
        if not self._id or self._ended:
            return
        with suppress(MEError):
            self._pause_at = None
            self.linger(lambda: self._listening, self._start_by)  # a command is lost until then
        with suppress(MEError):
            self._command("stop")
            self._command("resume")  # `stop` does not break a pause

    def _wait_for_pause(self) -> None:
        self._wait(lambda: self._paused)
        self._paused_as_planned = not self._commanded

    def _wait(self, until: Callable[[], bool]) -> None:
        deadline, reached = time.monotonic() + self._timeout_s, self.second
        while not (self._ended or until()):
            if self.second > reached:
                deadline, reached = time.monotonic() + self._timeout_s, self.second
            left_s = deadline - time.monotonic()
            if left_s <= 0:
                state = f"has stood at second {self.second} for" if self._listening else "has not started in"
                raise MEError(
                    f"GridAPPS-D's simulation {self._id} {state} {number(self._timeout_s)} s. "
                    "Look at the platform's log, or raise edm.timeout."
                )
            is_due = self._listening and self._pause_at is not None and self.second >= self._pause_at
            if not self._take(min(left_s, _TIMEOUT_S)) and is_due:
                self._pause()  # the line may have been lost; if it is paused already, the platform says so

    def _take(self, timeout_s: float) -> bool:
        """Act on one message. False if none came."""
        frame = self._connection.receive(timeout_s)
        destination = frame.headers.get("destination") if frame else None
        if frame and destination == topics.simulation_output_topic(self._id):
            self._on_output(frame.json())
        elif frame and destination == topics.simulation_log_topic(self._id) and isinstance(log := frame.json(), dict):
            self._read(*(str(log.get(key, "")) for key in ("source", "logLevel", "processStatus", "logMessage")))
        return frame is not None

    def _read(self, source: str, level: str, status: str, text: str) -> None:
        if level in ("ERROR", "FATAL") or status == "ERROR":
            self._start_by = 0
            raise MEError(f"GridAPPS-D's simulation {self._id} failed at second {self.second}: {excerpt(text)}")
        if status in ("CLOSED", "COMPLETE"):
            return self._end(status)
        step = _STEP_LINE.fullmatch(text)
        is_news = step is not None and int(step[1]) > self.second
        if step and is_news:
            self.second = int(step[1])
        self._under_way |= is_news or text.endswith("has resumed.")
        if status == "PAUSED" and self._under_way and self._pause_at is not None:
            self._paused = True
        elif level == "WARN":
            self._warn(text)

        has_started = text.endswith("has started.")
        from_bridge = "bridge" in source.lower() or step is not None or has_started
        # The first pause is sent again at the start, in case the bridge logged before it subscribed.
        is_chance = (from_bridge and not self._listening) or (has_started and self._pause_at == 0)
        self._listening |= from_bridge
        if (
            self._pause_at is not None
            and not self._paused
            and (is_chance or (is_news and self.second > self._pause_at))
        ):
            self._pause()

    def _end(self, status: str) -> None:
        self._ended = True
        if self.second < self._duration_s and (status == "CLOSED" or self._pause_at is not None):
            raise MEError(
                f"GridAPPS-D's simulation {self._id} was stopped at second {self.second} of {self._duration_s}, "
                "and not by ME. Look at the platform's log."
            )

    def _warn(self, text: str) -> None:
        is_of_lock_step = "already" in text or "slower than real time" in text
        if not is_of_lock_step and len(self._warnings) < _MOST_WARNINGS:
            self._warnings.add(text)
            self._journal.warn(f"GridAPPS-D warns: {excerpt(text)}")

    def _pause(self) -> None:
        self._commanded = True
        self._command("pause")

    def _command(self, command: str, **rest: object) -> None:
        self._connection.send(topics.simulation_input_topic(self._id), {"command": command, **rest})

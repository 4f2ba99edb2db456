"""One simulation's loop, with the commands, the log lines and the order of the platform's own."""

import secrets
import threading
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from gridappsd import topics

from me.edm.gridappsd.connection import Connection
from me.edm.gridappsd.terms import REALTIME_PERIOD_S, UNPACED_PERIOD_S
from me.errors import InputError, MEError
from me.findings import Findings
from me.model.opendss.circuit import Circuit
from me.phrases import quote
from me.platform.service.catalogue import Catalogue
from me.platform.service.order import StartRequest
from me.platform.service.simulated_feeder import SimulatedFeeder

_SOURCE = "helics_goss_bridge.py"  # clients know the loop's lines by this name
_HEAD_START_S = 2.0  # the stock client subscribes up to a second after the reply
_compiling = threading.Lock()  # OpenDSS's contexts share some settings


class Bridge(threading.Thread):
    """The thread that runs one simulation of the compatible service, obeys commands and publishes measurements.

    `pace` is simulated seconds a second for a run in real time; None is as fast as possible.
    """

    def __init__(
        self, connection: Connection, catalogue: Catalogue, master: Path, request: StartRequest, pace: float | None
    ):
        super().__init__(name="simulation", daemon=True)
        self.id = str(secrets.randbelow(2**31))
        self._connection, self._catalogue, self._master, self._request = connection, catalogue, master, request
        self._step_s = 1 / pace if pace and request.run_realtime else 0.0
        self._period_s = REALTIME_PERIOD_S if request.run_realtime else UNPACED_PERIOD_S
        self._changed = threading.Condition()
        self._second = 0
        self._pause_at: int | None = None
        self._updates: list[Any] = []
        self._heard = self._paused = self._stopped = False
        self._failure: str | None = None

    def command(self, message: Any) -> None:
        with self._changed:
            self._heard = True
            try:
                self._obey(message["command"], message.get("input"))
            except (KeyError, TypeError, ValueError, OverflowError):
                self.abort(f"The command {quote(message)} cannot be read.")
            self._changed.notify_all()

    def abort(self, cause: str) -> None:
        with self._changed:
            self._failure, self._paused, self._heard = cause, False, True
            self._changed.notify_all()

    def _obey(self, command: str, given: Any) -> None:
        if command == "update":
            self._updates.append(given)
        elif command == "stop":
            self._stopped = True
            self._log("CLOSED", "Stopping the simulation")
        elif command == "pause" and self._paused:
            self._log("PAUSED", "The simulation is already paused.", "WARN")
        elif command == "pause":
            self._pause("The simulation has paused.")
        elif command in ("resume", "resumePauseAt") and not self._paused:
            self._log("RUNNING", "The simulation is already running.", "WARN")
        elif command in ("resume", "resumePauseAt"):
            if command == "resumePauseAt":
                self._pause_at = self._second + int(given["pauseIn"])
            self._paused = False
            self._log("RUNNING", "The simulation has resumed.")
        else:
            self.abort(f"The service does not serve the command {quote(command)}.")

    def run(self) -> None:
        start = time.monotonic() + _HEAD_START_S
        prefix = "Failed to start simulation correctly: "
        try:
            with _compiling:
                circuit = Circuit(self._master, Findings())
            with closing(circuit):
                feeder = SimulatedFeeder(circuit, self._catalogue.network(self._request.Line_name), self._request)
                self._log("STARTING", "The feeder is built.", "DEBUG")
                self._wait_for_client(start)
                prefix = ""
                self._loop(feeder)
        except Exception as error:
            with suppress(MEError):
                self._wait_for_client(start)
                self._log("ERROR", prefix + (str(error) if isinstance(error, MEError) else repr(error)), "ERROR")

    def _wait_for_client(self, start: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._heard, start - time.monotonic())

    def _loop(self, feeder: SimulatedFeeder) -> None:
        self._log("STARTED", f"Simulation {self.id} has started.")
        for key in self._request.left_out:
            self._log("RUNNING", f"The compatible service does not carry out {key}, and runs without it.", "WARN")
        for second in range(self._request.duration):
            began = time.monotonic()
            measured = self._publish(feeder, second)
            with self._changed:
                self._second = second
                if self._stopped:
                    break
                if second == self._pause_at:
                    self._pause("The simulation has paused.")
                elif measured and self._request.pause_after_measurements:
                    self._pause("Simulation paused automatically after publishing measurements.")
                self._changed.wait_for(lambda: not self._paused or self._failure)
                updates, self._updates = self._updates, []
            if self._failure:
                raise MEError(self._failure)
            for update in updates:
                for difference in _differences(update):
                    feeder.apply(difference)
            feeder.advance()
            self._log("RUNNING", f"incrementing to {second + 1}")
            with self._changed:
                self._changed.wait_for(lambda: self._failure, began + self._step_s - time.monotonic())
        else:
            self._publish(feeder, self._request.duration)
        self._log("COMPLETE", f"Simulation {self.id} has finished.")
        self._log("COMPLETE", f"Simulation {self.id} complete")

    def _publish(self, feeder: SimulatedFeeder, second: int) -> bool:
        if not second or second % self._period_s:
            return False
        message = {"timestamp": self._request.start_time + second, "measurements": feeder.measurements()}
        self._connection.send(topics.simulation_output_topic(self.id), {"simulation_id": self.id, "message": message})
        return True

    def _pause(self, text: str) -> None:
        self._paused = True
        self._log("PAUSED", text)

    def _log(self, status: str, text: str, level: str = "INFO") -> None:
        line = {"source": _SOURCE, "processId": self.id, "timestamp": int(time.time() * 1e3), "storeToDb": True}
        line |= {"logMessage": text, "logLevel": level, "processStatus": status}
        self._connection.send(topics.simulation_log_topic(self.id), line)


def _differences(update: Any) -> list[dict[str, Any]]:
    try:
        forward, _ = update["message"]["forward_differences"], update["message"]["reverse_differences"]
        return [dict(difference) for difference in forward]
    except (KeyError, TypeError, ValueError):
        raise InputError(f"The update {quote(update)} needs forward_differences and reverse_differences.") from None

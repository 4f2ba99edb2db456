"""The sockets that ME's servers listen on."""

import ipaddress
import socket
import threading
from typing import Any
from weakref import WeakSet

from me.errors import InputError
from me.hosting.descriptors import is_among_the_last

LOOPBACK = "127.0.0.1"
ANOTHER_PORT = "Choose another."


class Listener(socket.socket):
    """A listening socket that counts its open connections.

    Once `most` is set, it hangs up on a connection beyond that number, or one that would leave ME short of descriptors.
    """

    def __init__(self, *arguments: Any, **keys: Any) -> None:
        super().__init__(*arguments, **keys)
        self.most: int | None = None
        self.full_at = 0  # how many were open when it first hung up on one
        self._accepted: WeakSet[socket.socket] = WeakSet()
        self._lock = threading.Lock()

    def accept(self) -> tuple[socket.socket, Any]:
        while True:
            connection, address = super().accept()
            with self._lock:
                self._accepted.add(connection)
            if self.most is None or not self._is_full(self.most, connection):
                return connection, address
            self.full_at = self.full_at or self.open_connections()
            connection.close()

    def open_connections(self) -> int:
        with self._lock:
            self._accepted = WeakSet(each for each in self._accepted if each.fileno() >= 0)
            return len(self._accepted)

    def _is_full(self, most: int, newest: socket.socket) -> bool:
        return is_among_the_last(newest.fileno()) or (len(self._accepted) > most and self.open_connections() > most)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def listen(host: str, port: int, place: str, hint: str = ANOTHER_PORT) -> Listener:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError, TypeError, ValueError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0].rstrip(".")
        raise InputError(f"{place}: ME cannot listen on {host}, port {port}: {cause}. {hint}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # inherited by each connection
    return Listener(fileno=listener.detach())


def free_port(port: int = 0) -> int:
    """A port on loopback for a child to listen on: any for 0, or else `port`. Raises OSError if that is in use."""
    with socket.create_server((LOOPBACK, port)) as probe:
        return int(probe.getsockname()[1])


def reachable(host: str) -> str:
    """Where a program on this machine finds a server that listens on `host`."""
    return {"0.0.0.0": LOOPBACK, "::": "::1", "": LOOPBACK}.get(host, host)


def url_of(scheme: str, host: str, port: int) -> str:
    host = reachable(host)
    return f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}"

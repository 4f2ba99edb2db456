"""The sockets that ME's servers listen on."""

import ipaddress
import socket

from me.errors import InputError

LOOPBACK = "127.0.0.1"
ANOTHER_PORT = "Choose another."


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def listen(host: str, port: int, place: str, hint: str = ANOTHER_PORT) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError, TypeError, ValueError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0].rstrip(".")
        raise InputError(f"{place}: ME cannot listen on {host}, port {port}: {cause}. {hint}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # inherited by each connection
    return listener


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

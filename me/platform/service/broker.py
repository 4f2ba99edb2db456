"""An ActiveMQ of the service's own, on loopback."""

import os
import shutil
import socket
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import IO

from lxml import etree

from me.edm.gridappsd.client import excerpt
from me.errors import InputError, MEError
from me.hosting.child import Child
from me.hosting.sockets import LOOPBACK, free_port

_START_S, _STOP_S = 120.0, 5.0
_BEANS, _CORE = "http://www.springframework.org/schema/beans", "http://activemq.apache.org/schema/core"
_SCHEMAS = f"{_BEANS} {_BEANS}/spring-beans.xsd {_CORE} {_CORE}/activemq-core.xsd"  # both are found in its jars


def activemq_command() -> list[str]:
    home = Path(os.environ.get("ACTIVEMQ_HOME") or "/usr/share/activemq")
    jar, java = home / "bin" / "activemq.jar", shutil.which("java")
    if not jar.is_file() or not java:
        raise MEError(
            f"The service needs ActiveMQ, and there is no {jar if java else 'java on the PATH'}. Install it "
            "(`apt-get install activemq`), set ACTIVEMQ_HOME, or join a running broker with --broker."
        )
    return [
        java,
        "-Xmx512m",
        "-XX:TieredStopAtLevel=1",
        "-XX:-UsePerfData",
        f"-Dactivemq.home={home}",
        "-jar",
        str(jar),
    ]


class Broker:
    """A running ActiveMQ that takes only the given logins. Making one returns when it listens."""

    def __init__(self, port: int, logins: Mapping[str, str]) -> None:
        if any("#{" in text for login in logins.items() for text in login):
            raise InputError("ActiveMQ would evaluate the #{ in GRIDAPPSD_PASSWORD or GRIDAPPSD_USER. Choose another.")
        java, *arguments = activemq_command()
        try:
            self.port = free_port(port)
        except OSError as error:
            cause = os.strerror(error.errno or 0)
            raise InputError(f"Port {port} cannot be used: {cause}. Choose another --port.") from None
        configuration = _configuration(self.port, logins)
        folder = Path(tempfile.mkdtemp(prefix="me-broker-"))  # only its owner can read it
        (folder / "activemq.xml").write_bytes(configuration)
        places = [f"-D{key}={folder}" for key in ("activemq.base", "activemq.conf", "activemq.data", "java.io.tmpdir")]
        command = [java, *places, *arguments, "start", "xbean:file:activemq.xml"]
        with tempfile.TemporaryFile() as log:
            self.process = Child(command, folder=folder, log=log, grace_s=_STOP_S, scratch=folder)
            try:
                self._wait_until_listening(log)
            except BaseException:
                self.close()
                raise

    def _wait_until_listening(self, log: IO[bytes]) -> None:
        deadline = time.monotonic() + _START_S
        while self.process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex((LOOPBACK, self.port)) == 0:
                    return
            time.sleep(0.05)
        log.seek(0)
        raise MEError(f"ActiveMQ did not start. It said: {excerpt(log.read().decode(errors='replace'))}")

    def close(self) -> None:
        self.process.stop()


def _configuration(port: int, logins: Mapping[str, str]) -> bytes:
    def add(parent: object, tag: str, **attributes: str) -> object:
        return etree.SubElement(parent, f"{{{_CORE}}}{tag}", attributes)

    beans = etree.Element(f"{{{_BEANS}}}beans", {"{http://www.w3.org/2001/XMLSchema-instance}schemaLocation": _SCHEMAS})
    broker = add(beans, "broker", brokerName="me", persistent="false", useJmx="false", advisorySupport="false")
    users = add(add(add(broker, "plugins"), "simpleAuthenticationPlugin"), "users")
    for user, password in logins.items():
        add(users, "authenticationUser", username=user, password=password, groups="all")
    uri = f"stomp://{LOOPBACK}:{port}?transport.tcpNoDelay=true"
    add(add(broker, "transportConnectors"), "transportConnector", name="stomp", uri=uri)
    return bytes(etree.tostring(beans))

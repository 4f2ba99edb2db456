"""Goes through all that a run on the platform needs, in order, up to the first thing that is missing."""

import socket
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from me.core.configuration import read_scenario
from me.core.edm_core import EDMCore
from me.edm.gridappsd.client import Client
from me.edm.gridappsd.connection import CONNECT_S
from me.edm.gridappsd.settings import STOMP_PORT, PlatformSettings
from me.errors import InputError
from me.findings import Findings
from me.model.cim.network import read_network
from me.phrases import count, short_path, some
from me.platform.containers import containers

_LOAD = "`me platform load --config FILE`"


def status(config: Path | None, overrides: Mapping[str, Any]) -> Iterator[str]:
    """A line for each thing that is there. The first that is not raises."""
    settings = _settings(config, overrides)
    # A platform that answers needs no container of ours: it may be the compatible service, or someone else's.
    if settings.host in ("localhost", "127.0.0.1") and settings.port == STOMP_PORT and not _listens(settings):
        with containers() as platform:
            yield "The Docker engine answers."
            platform.require_running()
            yield "The containers are running."
    with closing(Client(settings)) as client:
        yield f"GridAPPS-D at {client.connection.address} takes the login of {settings.user}, and answers queries."
        if not client.feeders:
            raise InputError(f"It has no feeder. Upload one with {_LOAD}.")
        yield f"It has {count(len(client.feeders), 'feeder')}: {some([str(each) for each in client.feeders])}."
        if not config:
            equipped = next((each for each in client.feeders if read_network(client.select, each).units), None)
            if equipped is None:
                raise InputError(f"No feeder has DER-EMs. Insert them with {_LOAD}.")
            yield f"{equipped} has inverters. --config FILE checks for the DER-EMs that a scenario needs."
            return
    with EDMCore(config, {**overrides, "edm.backend": "gridappsd"}) as core:
        ders = count(len(core.setup.site.ders), "DER")
        yield f"It has the feeder of {short_path(config)}, with measurements, and DER-EMs for its {ders}."


def _settings(config: Path | None, overrides: Mapping[str, Any]) -> PlatformSettings:
    findings = Findings()
    if config:
        settings = read_scenario(config, overrides, findings).config.edm
        findings.raise_errors()
        return settings
    try:
        return PlatformSettings.model_validate({key.removeprefix("edm."): value for key, value in overrides.items()})
    except ValidationError as error:
        key = error.errors()[0]["loc"][0]
        raise InputError(f"--set {key}: with no --config, give edm.host, edm.port or edm.user a valid value.") from None


def _listens(settings: PlatformSettings) -> bool:
    try:
        socket.create_connection((settings.host, settings.port), CONNECT_S).close()
    except OSError:
        return False
    return True

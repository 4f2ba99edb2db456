"""Starts, stops and looks at the containers of docker-compose.yml, through the Docker engine."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from graphlib import TopologicalSorter
from typing import Any

import docker
import yaml
from docker.errors import APIError, DockerException, NotFound

from me.core.starter import shipped
from me.edm.gridappsd.client import Client, excerpt, password_of
from me.edm.gridappsd.settings import PlatformSettings
from me.errors import MEError
from me.files.times import parse_duration
from me.phrases import number

START_S = 600.0  # for each container to be healthy, and then for the platform to answer

_PROJECT = "me-gridappsd"
_POLL_S = 1.0
_AS_THEY_ARE = ("entrypoint", "environment", "working_dir", "tty", "stdin_open")
_UNDERSTOOD = {*_AS_THEY_ARE, "image", "ports", "healthcheck", "depends_on", "ulimits"}


class Containers:
    """The Docker containers that make up GridAPPS-D on this machine.

    They get the names and labels that Compose gives to those of a project.
    """

    def __init__(self, engine: Any) -> None:
        compose = yaml.safe_load((shipped() / "docker-compose.yml").read_bytes())
        self._engine, self._services = engine, compose["services"]
        self._network = f"{_PROJECT}_default"
        needs = {name: service.get("depends_on", ()) for name, service in self._services.items()}
        self._order = list(TopologicalSorter(needs).static_order())

    def up(self, say: Callable[[str], None]) -> None:
        """What runs already is left alone."""
        if not self._find(self._engine.networks, self._network):
            self._engine.networks.create(self._network, labels=self._labels(network="default"))
        for name in self._order:
            for other, need in self._services[name].get("depends_on", {}).items():
                if need["condition"] == "service_healthy":
                    self._wait_until_healthy(other)
            container = self._container(name) or self._create(name, say)
            if container.status != "running":
                say(f"Starting {name}")
                container.start()

    def down(self) -> int:
        """Returns how many containers there were."""
        containers = list(filter(None, map(self._container, reversed(self._order))))
        for container in containers:
            container.remove(force=True, v=True)
        if network := self._find(self._engine.networks, self._network):
            network.remove()
        return len(containers)

    def require_running(self) -> None:
        for name in self._order:
            self._running(name)

    def _running(self, name: str) -> Any:
        container = self._container(name)
        if container is None:
            raise MEError(f"There is no container for {name}. Start the platform with `me platform up`.")
        if container.status != "running":
            raise MEError(
                f"The container for {name} is not running: it is {container.status}. "
                f"`docker logs {container.name}` tells why, and `me platform up` starts it."
            )
        return container

    def _wait_until_healthy(self, name: str) -> None:
        deadline = time.monotonic() + START_S
        while (health := (container := self._running(name)).health) != "healthy":
            if health == "unhealthy" or time.monotonic() > deadline:
                raise MEError(
                    f"The container for {name} did not get healthy. `docker logs {container.name}` tells why."
                )
            time.sleep(_POLL_S)

    def _create(self, name: str, say: Callable[[str], None]) -> Any:
        service = self._services[name]
        assert set(service) <= _UNDERSTOOD, f"{name} has keys that only Compose would follow"
        if not self._find(self._engine.images, service["image"]):
            say(f"Pulling {service['image']}")
            self._engine.images.pull(service["image"])
        published = (port.split(":") for port in service.get("ports", ()))
        check = service["healthcheck"]
        times_ns = {key: int(parse_duration(check[key]) * 1e9) for key in ("interval", "timeout", "start_period")}
        return self._engine.containers.create(
            service["image"],
            name=self._name(name),
            labels=self._labels(service=name, oneoff="False"),
            network=self._network,
            networking_config={self._network: self._engine.api.create_endpoint_config(aliases=[name])},
            ports={f"{inner}/tcp": (address, int(outer)) for address, outer, inner in published},
            healthcheck=check | times_ns,
            ulimits=[docker.types.Ulimit(name=key, soft=n, hard=n) for key, n in service.get("ulimits", {}).items()],
            **{key: service[key] for key in _AS_THEY_ARE if key in service},
        )

    def _name(self, service: str) -> str:
        return f"{_PROJECT}-{service}-1"

    def _labels(self, **labels: str) -> dict[str, str]:
        return {f"com.docker.compose.{key}": value for key, value in {"project": _PROJECT, **labels}.items()}

    def _container(self, service: str) -> Any:
        return self._find(self._engine.containers, self._name(service))

    @staticmethod
    def _find(collection: Any, name: str) -> Any:
        try:
            return collection.get(name)
        except NotFound:
            return None


@contextmanager
def containers() -> Iterator[Containers]:
    try:
        with closing(docker.from_env()) as engine:
            yield Containers(engine)
    except APIError as error:
        raise MEError(f"The Docker engine refused: {excerpt(error.explanation or error)}") from error
    except (DockerException, OSError) as error:
        denied = "Permission denied" in str(error)
        hint = "Join the group `docker`" if denied else "Install and start it, or set DOCKER_HOST"
        raise MEError(
            f"The Docker engine {'does not let this user in' if denied else 'does not answer'}. {hint}. "
            "`me platform serve` needs none."
        ) from error


def up(settings: PlatformSettings, say: Callable[[str], None]) -> int:
    """Returns the number of feeders, once the platform answers a query."""
    password_of(settings.user)
    with containers() as platform:
        platform.up(say)
        say("Waiting for GridAPPS-D to answer")
        deadline = time.monotonic() + START_S
        while True:
            platform.require_running()
            try:
                with closing(Client(settings)) as client:
                    return len(client.feeders)
            except MEError as error:  # a refused login too: the broker may listen before it knows its users
                if time.monotonic() > deadline:
                    raise type(error)(f"GridAPPS-D did not answer within {number(START_S)} s. {error}") from error
            time.sleep(_POLL_S)

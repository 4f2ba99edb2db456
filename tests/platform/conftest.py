import os
from contextlib import ExitStack, closing

import pytest

import me
from me.platform.service.broker import Broker, activemq_command
from tests.platform.stand_ins import LOGINS, TOKEN, Service
from tests.scenarios import unavailable


@pytest.fixture(autouse=True)
def own_environment(monkeypatch, request):
    """No login or address of the user's steers these tests, unless they are for the user's platform."""
    if "any_platform" not in request.fixturenames or "ME_PLATFORM" not in os.environ:
        for name in [name for name in os.environ if name.startswith(("GRIDAPPSD_", "DOCKER_"))]:
            monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def activemq():
    try:
        activemq_command()
    except me.MEError as error:
        unavailable(str(error))


@pytest.fixture(scope="session")
def broker(activemq):
    with closing(Broker(0, LOGINS | {TOKEN: ""})) as broker:
        yield broker


@pytest.fixture
def serve(broker):
    with ExitStack() as cleanup:
        yield lambda **options: cleanup.enter_context(closing(Service(broker.port, **options)))


@pytest.fixture
def service(serve):
    return serve()


@pytest.fixture(params=["old", "new"])
def generation(request):
    return request.param

"""The platform's requests and replies."""

import base64
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gridappsd import topics

from me.edm.gridappsd.connection import Connection
from me.edm.gridappsd.settings import PlatformSettings
from me.errors import InputError, MEError
from me.model.cim.network import Row, StoredFeeder, matching_feeder, stored_feeders
from me.model.cim.store import rows_of
from me.phrases import number, quote, some

PASSWORD_VARIABLE = "GRIDAPPSD_PASSWORD"
DEMO_LOGINS = {"system": "manager", "tutorial_user": "12345!", "app_user": "1234App"}  # of every stock platform
TOKEN_TOPIC = "/topic/pnnl.goss.token.topic"
TOKEN_REFUSED = "authentication failed"
SIMULATION_QUEUE = f"/queue/{topics.REQUEST_SIMULATION}"
STATUS_QUEUE = topics.PLATFORM_STATUS

_TOKEN_S = 3.0
_FIRST_REPLY_S = 15.0
_FLUSH_S = 2.0


def password_of(user: str) -> str:
    password = os.environ.get(PASSWORD_VARIABLE) or DEMO_LOGINS.get(user)
    if not password:
        raise InputError(f"The user {quote(user)} has no password. Put it in the variable {PASSWORD_VARIABLE}.")
    if not password.isprintable():
        raise InputError(f"{PASSWORD_VARIABLE} holds a line break or a control character. Set it again.")
    return password


class Client:
    """A logged-in client of GridAPPS-D, which sends requests and model queries.

    Making one also lists the feeders, which shows that the broker, the platform and its store all work.
    """

    def __init__(self, settings: PlatformSettings) -> None:
        password = password_of(settings.user)
        self.connection = Connection(settings.host, settings.port, settings.user, password)
        self._timeout_s = min(settings.timeout, _FIRST_REPLY_S)
        try:
            self._take_token(settings.user, password)
            self.feeders = stored_feeders(self.select)
        except BaseException:
            self.connection.close()
            raise
        self._timeout_s = settings.timeout

    def _take_token(self, user: str, password: str) -> None:
        """A platform that issues none goes by the connection's login."""
        login = base64.b64encode(f"{user}:{password}".encode()).decode()
        queue = f"temp.token_resp.{uuid.uuid4().hex}"
        if token := self.connection.ask(TOKEN_TOPIC, login, min(_TOKEN_S, self._timeout_s), queue):
            if token.body == TOKEN_REFUSED:
                raise self.connection.refusal(user)
            self.connection.headers = {"GOSS_HAS_SUBJECT": "True", "GOSS_SUBJECT": token.body}

    def request(self, queue: str, body: dict[str, Any], what: str) -> Any:
        frame = self.connection.ask(queue, body, self._timeout_s)
        if frame is None:
            raise MEError(
                f"The broker at {self.connection.address} is up, but GridAPPS-D has not answered {what} in "
                f"{number(self._timeout_s)} s. It may still be starting: `me platform status` tells."
            )
        reply = frame.json()
        if not isinstance(reply, dict) or reply.get("error"):
            error = reply["error"] if isinstance(reply, dict) else frame.body
            cause = error.get("message", error) if isinstance(error, dict) else error
            raise MEError(f"GridAPPS-D at {self.connection.address} refused {what}: {excerpt(cause)}")
        return reply

    def select(self, query: str) -> list[Row]:
        body = {"requestType": "QUERY", "resultFormat": "JSON", "queryString": query}
        with self._data(topics.BLAZEGRAPH, body, "a query") as data:
            return rows_of(data) if data else []

    def dictionary(self, feeder: StoredFeeder) -> dict[str, Any]:
        """The feeder as the platform exports it: what is not in here is not in its simulations."""
        body = {"configurationType": "CIM Dictionary", "parameters": {"model_id": feeder.mrid}}
        with self._data(topics.CONFIG, body, f"the request for the CIM dictionary of {feeder}") as data:
            return dict(data["feeders"][0])

    @contextmanager
    def _data(self, queue: str, body: dict[str, Any], what: str) -> Iterator[Any]:
        reply = self.request(queue, body, what)
        try:
            yield json.loads(reply["data"]) if isinstance(reply["data"], str) else reply["data"]
        except (LookupError, TypeError, ValueError):
            raise MEError(f"GridAPPS-D answered {what} in a form that ME does not know: {quote(reply)}.") from None

    def find_feeder(self, mrid: str | None, name: str) -> StoredFeeder:
        feeder = matching_feeder(self.feeders, mrid, name)
        if not feeder and not mrid and len(self.feeders) == 1:
            feeder = self.feeders[0]
        if not feeder:
            raise InputError(
                f"GridAPPS-D at {self.connection.address} has no feeder {'with the mRID' if mrid else 'named'} "
                f"{quote(mrid or name)}. It has {some([str(each) for each in self.feeders]) or 'none'}. "
                "Set edm.feeder_id, or upload the feeder with `me platform load --config FILE`."
            )
        return feeder

    def close(self) -> None:
        self.connection.flush(_FLUSH_S)
        self.connection.close()


def excerpt(text: object) -> str:
    """A platform's message on one line. Of a long one both ends, since a traceback's cause may be at either."""
    line = " ".join(str(text).split())
    return line if len(line) <= 600 else f"{line[:300]} … {line[-300:]}"

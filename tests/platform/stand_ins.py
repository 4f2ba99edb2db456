"""The compatible service in this process, with a record of its traffic and a way to tamper with what it sends."""

import json
import threading
from contextlib import suppress

import me
from me.edm.gridappsd.client import DEMO_LOGINS
from me.findings import Findings
from me.model.cim.document import Generation
from me.platform.service.catalogue import Catalogue
from me.platform.service.model import build_model
from me.platform.service.responder import Responder
from tests.scenarios import IEEE13

TOKEN = "a-token"
ODD_PASSWORD = 's3cr:t <&"${x}é'
LOGINS = DEMO_LOGINS | {"odd": ODD_PASSWORD}


class Service:
    """The service on a thread. `tamper` maps each body that it would send to those that it does send."""

    def __init__(self, port, feeder=IEEE13 / "ieee13.dss", der_ems=IEEE13 / "der_ems.txt", cim=None, generation="old"):
        self.model = build_model(feeder, cim, der_ems, generation and Generation(generation), Findings())
        self.port, self.logins = port, dict(LOGINS)
        self.edm = {"backend": "gridappsd", "host": "127.0.0.1", "port": port}
        self.responder = responder = Responder(self.model, "127.0.0.1", port, self.logins, TOKEN, None)
        self.received, self.sent = [], []
        self.tamper = lambda body: [body]
        self.hears = lambda body: True
        self._news = threading.Condition()
        send, receive = responder.connection.send, responder.connection.receive

        def tampered_send(destination, body):
            for each in self.tamper(body):
                with self._news:
                    self.sent.append(each)
                    send(destination, each)
                    self._news.notify_all()

        def recorded_receive(seconds):
            if not (frame := receive(seconds)):
                return None
            self.received.append(frame.json())
            return frame if self.hears(frame.json()) else None

        responder.connection.send, responder.connection.receive = tampered_send, recorded_receive
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._respond)
        self._thread.start()

    def _respond(self):
        with suppress(me.MEError):  # a test may kill the broker
            self.responder.respond(self._done)

    def close(self):
        self._done.set()
        self._thread.join()
        self.responder.close()

    def wait_for_log(self, ending):
        with self._news:
            assert self._news.wait_for(lambda: any(log_of(body).endswith(ending) for body in self.sent), 60), ending

    def updates(self):
        """The forward differences of each update."""
        bodies = [body for body in self.received if body and body.get("command") == "update"]
        return [body["input"]["message"]["forward_differences"] for body in bodies]

    def network(self):
        return Catalogue(self.model.store, self.model.feeder.generation).network(self.model.feeder.mrid)

    def triples(self):
        return sorted(map(json.dumps, self.model.store.select("SELECT ?s ?p ?o WHERE { ?s ?p ?o }")))


def log_of(body):
    return body.get("logMessage", "") if isinstance(body, dict) else ""


def is_measurement(body):
    return isinstance(body, dict) and "simulation_id" in body


def last(table):
    return table[table.time == table.time.max()].reset_index(drop=True)

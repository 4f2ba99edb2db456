"""ME's server classes as a utility in the test's own process."""

from contextlib import contextmanager
from datetime import UTC

from me.protocols.ieee2030_5.server.https import HTTPS


class Witness:
    """Keeps what the server finds wrong."""

    def __init__(self):
        self.findings = []

    def event(self, kind, subject, message):
        pass

    def warn(self, message):
        pass

    def log_exchange(self, *words, **keys):
        pass

    def judge(self, rule, subject, finding=None):
        self.findings += [finding] * bool(finding)


@contextmanager
def serving(listener, certificates, directory):
    witness = Witness()
    server = HTTPS(listener, certificates, directory, UTC, witness, lambda *reading: None, lambda: None)
    try:
        yield witness
    finally:
        server.close()
    assert server.failure is None

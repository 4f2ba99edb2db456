"""A fresh server of ME's for one procedure, with no feeder behind it."""

import time
from contextlib import closing
from zoneinfo import ZoneInfo

from me.hosting.sockets import LOOPBACK, listen, url_of
from me.protocols.ieee2030_5.certificates import AGGREGATOR, AUTHORITY, SERVER, Certificates, of_device
from me.protocols.ieee2030_5.identity import made_up_lfdi, sfdi_of
from me.protocols.ieee2030_5.server.directory import Directory
from me.protocols.ieee2030_5.server.https import HTTPS
from tests.protocols.ieee2030_5.cactus.admin import Admin
from tests.protocols.ieee2030_5.cactus.procedures import procedure
from tests.protocols.ieee2030_5.cactus.program import NMIS, PEN, PIN, client, run_cactus

# In the last three a registration must be refused, which shows little on a server that refuses all.
_IN_BAND = {"S-ALL-02", "S-ALL-03", "S-ALL-51", "S-ALL-52", "S-ALL-56"}
_ASSIGNS_ITS_OWN = {"S-ALL-25"}  # it counts the assignments and programs that it has had made
_SENDS_SERIES = {"S-ALL-04", "S-ALL-06"}  # of readings, one for each postRate
_POLL_S, _POST_S = 10, 60


class Diary:
    """Keeps what the server tells a run, beside cactus's log."""

    def __init__(self, file):
        self._file = file

    def event(self, *words):
        print(*words, file=self._file, flush=True)

    warn = judge = event

    def log_exchange(self, *words, **keys):
        pass


def conform(name, folder):
    """Gives the `Outcome` of a procedure. Its files stay in `folder`."""
    steps, certificates = procedure(name), Certificates(folder / "certificates", name, allow_gcm=False)
    certificates.issue([SERVER], LOOPBACK)
    directory = Directory(time.time, _POLL_S, 1 if name in _SENDS_SERIES else _POST_S, PIN, PEN)
    directory.in_band = name in _IN_BAND
    clients = [_enrol(directory, certificates, f"site-{n}", kind) for n, kind in enumerate(steps.clients, 1)]
    directory.connection_points = dict.fromkeys(NMIS, "site-1")
    if name in _ASSIGNS_ITS_OWN:
        directory.premises["site-1"].assignments.clear()
    aggregators = {each["id"]: certificates.lfdi(AGGREGATOR) for each in clients if each["type"] == "aggregator"}
    zone, authority = ZoneInfo("Australia/Adelaide"), certificates.certificate(AUTHORITY)
    with listen(LOOPBACK, 0, name) as listener, (folder / "server.txt").open("w") as file:
        url, diary = url_of("https", *listener.getsockname()) + "/dcap", Diary(file)
        with closing(HTTPS(listener, certificates, directory, zone, diary, lambda *_: None, lambda: None)) as https:
            outcome = run_cactus(steps, folder / "cactus", url, authority, clients, Admin(directory, aggregators))
    if https.failure:
        raise https.failure
    return outcome


def _enrol(directory, certificates, name, kind):
    party = AGGREGATOR if kind == "aggregator" else of_device(name)
    certificates.issue([party])
    lfdi = certificates.lfdi(party)
    if kind == "aggregator":
        directory.add_aggregator(lfdi)
        lfdi = made_up_lfdi(lfdi, name, PEN)
    directory.new_premises(name, lfdi)
    return client(name, kind, certificates.paths(party) | {"lfdi": lfdi, "sfdi": sfdi_of(lfdi)})

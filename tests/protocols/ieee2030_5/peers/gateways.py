"""Runs the stock py20305 program for each DER that is named after it: gateways.py URL CERTIFICATES READY_FILE.

It is loaded once and forked, since loading it takes longer than all else that it does.
"""

import json
import multiprocessing
import os
import sys
from pathlib import Path

from py20305 import cli
from py20305.security import compute_lfdi


def gateway(url, certificates, device, folder):
    own = certificates / "devices" / device["der"]
    inverter = {"type": "sunspec", "host": device["host"], "port": device["port"], "unit_id": device["unit"]}
    settings = {
        "server": {"url": url, "server_2018_compat": True},
        "tls": {"client_cert": f"{own}.crt", "client_key": f"{own}.key", "ca_cert": str(certificates / "ca.crt")},
        "devices": [inverter | {"lfdi": compute_lfdi(Path(f"{own}.crt").read_text())}],
        "discovery": {"enabled": False},  # both would use multicast DNS
        "advertise": {"transport": "off"},
    }
    folder.mkdir(parents=True)
    os.chdir(folder)  # py20305 keeps its history there
    Path("client.yaml").write_text(json.dumps(settings))
    sys.exit(cli.main(["--config", "client.yaml"]))


if __name__ == "__main__":
    url, certificates, ready = sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3])
    devices = json.loads(Path(os.environ["ME_PROTOCOLS"]).read_text())["sunspec"]["devices"]
    for device in (each for each in devices if each["der"].startswith("py20305")):
        arguments = url, certificates, device, ready.parent / "gateways" / device["der"]
        multiprocessing.get_context("fork").Process(target=gateway, args=arguments).start()
    ready.touch()
    sys.exit(f"A gateway has ended, with the status {os.wait()[1]}.")

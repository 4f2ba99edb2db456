"""Starts the stock py20305 program once for each DER, with the addresses and certificates of this run."""

import json
import os
import subprocess
import sys
from pathlib import Path


def settings(server: dict, device: dict, modbus: dict) -> dict:
    inverter = {"host": modbus["host"], "port": modbus["port"], "unit_id": modbus["unit"]}
    return {
        "server": {"url": server["url"].removesuffix("/dcap"), "server_2018_compat": True},
        "tls": {"client_cert": device["cert"], "client_key": device["key"], "ca_cert": server["ca"]},
        "devices": [{"type": "sunspec", "lfdi": device["lfdi"], **inverter}],
        "discovery": {"enabled": False},  # both would use multicast DNS
        "advertise": {"transport": "off"},
        "telemetry": {"post_rate_seconds": 10, "reading_profile": "signed_load_convention"},
    }


def main() -> None:
    addresses = json.loads(Path(os.environ["ME_PROTOCOLS"]).read_text())
    server, modbus = addresses["ieee2030_5"], {each["der"]: each for each in addresses["sunspec"]["devices"]}
    for number, device in enumerate(server["devices"]):
        folder = Path(os.environ["ME_PROTOCOLS"]).parent / "gateways" / str(number)  # py20305 keeps its history there
        folder.mkdir(parents=True)
        (folder / "client.yaml").write_text(json.dumps(settings(server, device, modbus[device["name"]])))
        subprocess.Popen([sys.executable, "-m", "py20305", "--config", "client.yaml"], cwd=folder)
    sys.exit(f"A gateway has ended, with the status {os.wait()[1]}.")


if __name__ == "__main__":
    main()

"""Runs the program `cactus`, unchanged, against a server, and reads what it has left."""

import json
import os
import re
import socket
import subprocess
from contextlib import ExitStack, contextmanager
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import yaml
from lxml import etree

from me.hosting.sockets import LOOPBACK
from tests.protocols.ieee2030_5.cactus.procedures import WAITS_S, environment

PEN, PIN, MAX_W = 54321, 123455, 5000
NMIS = ["41020000002", "41020000026"]
_PEER = Path(__file__).with_name("peer")
_MARGIN_S = 120  # a step that fails is repeated for ever
# S-ALL-49 asks for two programs, and its checks then warn of each program that is not the one they look for.
_NO_FAULT = {"S-ALL-49": re.compile(r"Skipping DERProgram \S+ - primacy [12] != expected [12]\.$")}


class Outcome(NamedTuple):
    problems: list[str]  # empty for a pass
    bodies: list[str]  # the root element of each body that the server sent
    log: Path


def client(name, kind, identity):
    """`identity` has the keys of an entry of protocols.json."""
    own = {"id": name, "type": kind, "certificate_file": identity["cert"], "key_file": identity["key"]}
    own |= {"lfdi": identity["lfdi"], "sfdi": identity["sfdi"], "nmi": NMIS[0], "nmi_2": NMIS[1]}
    return own | {"pen": 12345, "pin": PIN, "max_watts": MAX_W}


def run_cactus(procedure, folder, url, authority, clients, admin=None):
    """`admin(kind, client, parameters)` carries out an instruction. Without it, cactus has no plug-in."""
    folder.mkdir(parents=True)
    server = {"device_capability_uri": url, "verify_ssl": True, "serca_pem_file": str(authority), "pen": PEN}
    timeout_s = WAITS_S.get(procedure.name, 0) * 11 // 10 + _MARGIN_S
    command = [environment() / "bin" / "cactus", "run", "--headless", "--config-file", "cactus.yaml"]
    command += ["--timeout", str(timeout_s), procedure.name, *(each["id"] for each in clients)]
    with ExitStack() as stack:
        if procedure.subscribes:
            server["notification_uri"] = stack.enter_context(notification_server(folder))[0]
        config = {"output_dir": ".", "server": server, "clients": clients}
        (folder / "cactus.yaml").write_text(yaml.safe_dump(config))
        ours, theirs = map(stack.enter_context, socket.socketpair())
        variables = _plug_in(folder) | {"ME_ADMIN_FD": str(theirs.fileno())} if admin else {}
        cactus = stack.enter_context(_started(command, folder / "cactus.txt", theirs, variables))
        theirs.close()
        ours.settimeout(timeout_s + _MARGIN_S)
        for line in stack.enter_context(ours.makefile()):
            admin(*json.loads(line))
            ours.sendall(b"done\n")
        return _outcome(procedure, folder, cactus.wait(_MARGIN_S))


@contextmanager
def notification_server(folder):
    """Gives its address and its process."""
    with socket.create_server((LOOPBACK, 0)) as listener:
        url = f"http://{LOOPBACK}:{listener.getsockname()[1]}"
        command = [environment() / "bin" / "python", _PEER / "notifications.py", str(listener.fileno()), "."]
        with _started(command, folder / "notifications.txt", listener, {"SERVER_URL": url}) as process:
            listener.close()
            yield url, process


@contextmanager
def _started(command, log, inherited, variables):
    own = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    with log.open("w") as output:
        streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output, "pass_fds": [inherited.fileno()]}
        process = subprocess.Popen(command, cwd=log.parent, env=own | variables | {"COLUMNS": "160"}, **streams)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def _plug_in(folder):
    """Python finds an entry point in any folder on its path, so cactus's environment stays as pip made it."""
    metadata = folder / "plug-in" / "me_admin-0.dist-info"
    metadata.mkdir(parents=True)
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: me-admin\nVersion: 0\n")
    (metadata / "entry_points.txt").write_text("[cactus_client.admin]\nme = me_admin\n")
    return {"PYTHONPATH": os.pathsep.join([str(metadata.parent.absolute()), str(_PEER)])}


def _outcome(procedure, folder, exit_code):
    log, no_fault = folder / "cactus.txt", _NO_FAULT.get(procedure.name)
    said = re.findall(r"^\S+ \S+ (?:WARNING|ERROR) \S+ \S+ - (.*)", log.read_text(), re.MULTILINE)
    problems = [each for each in said if not (no_fault and no_fault.search(each))]
    if exit_code or [path.read_text() for path in folder.rglob(".result")] != ["PASS"]:
        problems.append(f"cactus has not passed it, and has ended with {exit_code}")
    schema, names = etree.XMLSchema(etree.parse(str(files("py20305") / "schemas" / "csipaus-core.xsd"))), []
    for path, body in _bodies(folder):
        root = etree.fromstring(body)
        names.append(etree.QName(root).localname)
        if not schema.validate(root):
            problems.append(f"{path.name} breaks the schema: {schema.error_log[0].message}")
    return Outcome(list(dict.fromkeys(problems)), names, log)


def _bodies(folder):
    for path in sorted(folder.rglob("*.response")):
        if body := path.read_bytes().partition(b"\n\n")[2]:
            yield path, body
    yield from ((path, path.read_bytes()) for path in sorted(folder.glob("*.notification")))

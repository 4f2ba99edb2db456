"""What the tests against other people's programs share."""

import os
import re
from datetime import datetime
from pathlib import Path

from tests.scenarios import ROOT, START, events, unavailable


def python_of(peer):
    """Each peer has an environment of its own, since their pins conflict with ME's."""
    for peers in filter(None, [os.environ.get("ME_PEERS"), ROOT / ".peers"]):
        if (python := Path(peers).absolute() / peer / "bin" / "python").exists():
            return python
    unavailable(f"there is no environment in .peers/{peer} or in $ME_PEERS/{peer}: run make peers")


def fed_by_wall_time(run, der):
    """What a DER fed in, in W, in a run at a pace of 1."""
    began = datetime.fromisoformat(re.search(r"this moment as (\S+),", events(run, "clock").message.iloc[0])[1])
    rows = run.ders[run.ders.der == der]
    return -rows.set_index(rows.time - START + began.timestamp()).p_w

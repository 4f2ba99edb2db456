"""Whether a user's controllable sources did the same in the baseline run, as long as nobody commanded them."""

from pathlib import Path

import numpy as np

from me.inputs.identification import DERIdentificationManager
from me.record.folder import TWIN
from me.record.run import Run


def controllable_sources_repeat(identification: DERIdentificationManager, folder: Path) -> bool:
    """One that answers the voltage may differ rightly, since commands to other DERs move it."""
    fleets = [(source.part, source.fleet) for source, _ in identification.spans if source.fleet]
    until = {
        row: fleet.commanded_since
        for row, (part, fleet) in enumerate(fleets)
        if part.is_users and not fleet.source.needs_voltage
    }
    if not until:
        return True
    (times, ours), (_, theirs) = (
        map(np.concatenate, zip(*Run(each).matrices("fleets", ["p_w"]), strict=True))
        for each in (folder, folder / TWIN)
    )
    differs = np.abs(ours - theirs) > 1 + 1e-3 * np.abs(theirs)
    return not any(differs[times < commanded_since, row].any() for row, commanded_since in until.items())

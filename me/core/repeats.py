"""Whether a user's controllable sources did the same in the baseline run, as long as nobody commanded them."""

import numpy as np

from me.inputs.identification import DERIdentificationManager
from me.record.run import Run


def controllable_sources_repeat(identification: DERIdentificationManager, run: Run, twin: Run) -> bool:
    """One that answers the voltage may differ rightly, since commands to other DERs move it."""
    for source, _ in identification.spans:
        fleet = source.fleet
        if fleet and source.must_repeat and not fleet.source.needs_voltage and fleet.name in twin.site.fleets:
            ours, theirs = (each.fleets[each.fleets.fleet == fleet.name].set_index("time").p_w for each in (run, twin))
            differs = np.abs(ours - theirs) > 1 + 1e-3 * np.abs(theirs)
            if differs[differs.index < fleet.commanded_since].any():
                return False
    return True

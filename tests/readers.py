"""The readers of tables, called without a run."""

import numpy as np

from me.clock import Clock
from me.findings import Findings
from me.inputs.historical import DERSHistoricalDataInput
from me.inputs.source import SourceContext
from me.record.journal import Journal
from tests.scenarios import START


def replayed(path, seconds=range(3), start=START, kind=DERSHistoricalDataInput, **keys):
    """{id: (location, its power at each of the seconds)} of historical input, and the findings."""
    findings, source = Findings(), kind(path, **keys)
    source.prepare(SourceContext(Clock(start, 1, int(max(seconds)) + 1, 1), Journal(findings, start), 0, ""))
    powers = np.array([source.power(start + second).copy() for second in seconds]).T.tolist()
    source.close()
    return {der.id: (der.location, row) for der, row in zip(source.ders(), powers, strict=True)}, findings

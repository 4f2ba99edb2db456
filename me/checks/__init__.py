"""Checks turn a run folder into verdicts. A new one is a file here and a line below."""

from me.checks.check import Check, CheckKeys
from me.files.parts import Family

CHECKS: Family[Check] = Family(
    Check,
    {
        "comfort": "me.checks.comfort:Comfort",
        "cost": "me.checks.cost:Cost",
        "estimate": "me.checks.estimate:Estimate",
        "feeder_head": "me.checks.feeder_head:FeederHead",
        "frequency": "me.checks.frequency:Frequency",
        "loading": "me.checks.loading:Loading",
        "matches": "me.checks.matches:Matches",
        "protocol": "me.checks.protocol:ProtocolCheck",
        "service": "me.checks.service:ServiceCheck",
        "side_effects": "me.checks.side_effects.check:SideEffects",
        "tracking": "me.checks.tracking:Tracking",
        "voltage": "me.checks.voltage:Voltage",
    },
    shared=CheckKeys,
)

"""The rules of the grid operator's automatic mode. A new one is a file here and a line below."""

from me.files.parts import Family
from me.grid_operator.rules.rule import Monitor, Rule

RULES: Family[Rule | Monitor] = Family(
    Rule,
    {
        "export_limits": "me.grid_operator.rules.export_limits:ExportLimits",
        "feeder_head": "me.grid_operator.rules.feeder_head:FeederHead",
        "loading": "me.grid_operator.rules.loading:Loading",
        "reverse_flow": "me.grid_operator.rules.feeder_head:ReverseFlow",
        "voltage": "me.grid_operator.rules.voltage:Voltage",
    },
)

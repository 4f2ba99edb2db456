"""A component."""

from dataclasses import dataclass

import me


@dataclass
class EnergyMeter(me.Component):
    def prepare(self, context):
        columns = [me.Column("drawn_wh", "Wh", "What each DER has drawn so far")]
        self.context, self.drawn_wh, self.table = context, 0, context.table("energy", columns, rows=context.ders)

    def after_step(self, time):
        self.drawn_wh += self.context.der_values("p_w") * self.context.timestep_s / 3600
        self.table.write(time, drawn_wh=self.drawn_wh)

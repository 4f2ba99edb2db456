"""A kind of service."""

from dataclasses import dataclass

import me


@dataclass
class AbsorbVars(me.Request):
    quantity = "q_var"
    is_change = True

    at_least_var: float
    rise_var_per_s: float = 0

    def bounds(self, elapsed_s):
        return self.at_least_var + self.rise_var_per_s * elapsed_s, None

import random

import me


class D(me.DERMS):
    """Right, with 2% of noise on each battery."""

    def start(self, site):
        self.ders, self.rng = [der for der, plate in site.ders.items() if plate.kind == "battery"], random.Random(1)

    def step(self, observation):
        asked = sum(s.power_w for s in observation.services if observation.time >= s.begins)
        return {der: {"p_w": asked / len(self.ders) * self.rng.gauss(1, 0.02)} if asked else None for der in self.ders}

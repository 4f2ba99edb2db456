import me


class D(me.DERMS):
    """Follows the signal, and sends nothing when it ends, so the last command holds."""

    def start(self, site):
        self.ders = [der for der, plate in site.ders.items() if plate.kind == "battery"]

    def step(self, observation):
        if observation.services:
            return {der: {"p_w": observation.services[0].power_w / len(self.ders)} for der in self.ders}

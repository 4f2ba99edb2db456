import me


class D(me.DERMS):
    """Every battery goes to full discharge for 40 s in each minute."""

    def start(self, site):
        self.ders, self.t0 = site.ders, site.start_time

    def step(self, observation):
        on = 10 <= (observation.time - self.t0) % 60 < 50
        return {der: {"p_w": -1e6} if on else None for der in self.ders}

import me


class D(me.DERMS):
    """Runs its everyday programme, a 1 kW trickle charge, and gives each service on top of it."""

    def start(self, site):
        self.ders = site.ders

    def step(self, observation):
        asked = sum(s.power_w for s in observation.services if observation.time >= s.begins)
        return {der: {"p_w": 1000 + asked / len(self.ders)} for der in self.ders}

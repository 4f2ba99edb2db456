import me


class D(me.DERMS):
    """Gives the request, and takes it back from the other group."""

    def start(self, site):
        self.ders = site.ders

    def step(self, observation):
        commands = dict.fromkeys(self.ders)
        for s in observation.services:
            members = [der for der, plate in self.ders.items() if s.group in plate.groups]
            if observation.time >= s.begins:
                commands = {der: {"p_w": s.power_w / len(members) * (1 if der in members else -1)} for der in self.ders}
        return commands

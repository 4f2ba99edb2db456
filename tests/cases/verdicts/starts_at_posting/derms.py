import me


class D(me.DERMS):
    """Forgets `begins`."""

    def start(self, site):
        self.ders = site.ders

    def step(self, observation):
        commands = dict.fromkeys(self.ders)
        for s in observation.services:
            members = [der for der, plate in self.ders.items() if s.group in plate.groups]
            commands |= {der: {"p_w": s.power_w / len(members)} for der in members}
        return commands

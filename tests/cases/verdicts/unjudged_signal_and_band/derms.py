import me


class D(me.DERMS):
    """Serves Energy Schedules only: ignores regulation signals and feeder head bands."""

    def start(self, site):
        self.ders = site.ders

    def step(self, observation):
        commands = dict.fromkeys(self.ders)
        for s in observation.services:
            if s.type == "Energy Schedule" and observation.time >= s.begins:
                members = [der for der, plate in self.ders.items() if s.group in plate.groups]
                commands |= {der: {"p_w": s.power_w / len(members)} for der in members}
        return commands

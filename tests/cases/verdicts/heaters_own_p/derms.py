import me


class D(me.DERMS):
    """Keeps the group at the sum of `own_p_w` plus the request: warm heaters go off, and batteries do the rest."""

    def start(self, site):
        self.ders = site.ders

    def step(self, observation):
        commands = dict.fromkeys(self.ders)
        asked = sum(s.power_w for s in observation.services if observation.time >= s.begins)
        if asked:
            for der, plate in self.ders.items():
                now = observation.ders[der]
                if plate.kind == "water_heater" and now.temperature_c > 45 and 0 < now.own_p_w <= -asked:
                    commands[der], asked = {"p_w": 0}, asked + now.own_p_w
            batteries = [der for der, plate in self.ders.items() if plate.kind == "battery"]
            commands |= {der: {"p_w": asked / len(batteries)} for der in batteries}
        return commands

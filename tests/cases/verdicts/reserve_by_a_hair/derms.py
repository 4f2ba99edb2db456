import me


class D(me.DERMS):
    """Shares the request among the batteries that are above their reserve, by rating."""

    def start(self, site):
        self.bess = {der: plate for der, plate in site.ders.items() if plate.kind == "battery"}

    def step(self, observation):
        commands = dict.fromkeys(self.bess)
        for s in observation.services:
            if observation.time >= s.begins:
                able = {
                    der: p
                    for der, p in self.bess.items()
                    if s.group in p.groups and observation.ders[der].soc > p.reserve
                }
                total = sum(p.max_p_w for p in able.values())
                commands |= {der: {"p_w": s.power_w * p.max_p_w / total} for der, p in able.items()}
        return commands

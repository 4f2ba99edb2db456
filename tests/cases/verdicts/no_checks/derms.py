import me


class D(me.DERMS):
    def step(self, observation):
        return None

import me


class D(me.DERMS):
    """Price test reversed: charges when the price is high, and discharges when it is low."""

    def start(self, site):
        self.ders = site.ders

    def step(self, o):
        dear = o.prices.price_per_mwh[0] > 100
        return {der: {"p_w": 5000 if dear else -5000 * (o.ders[der].soc > 0.2)} for der in self.ders}

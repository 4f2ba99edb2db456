import me


class D(me.DERMS):
    """Buys at 40 and sells at 110."""

    def start(self, site):
        self.ders = site.ders

    def step(self, o):
        dear = o.prices.price_per_mwh[0] > 100
        return {der: {"p_w": -5000 * (o.ders[der].soc > 0.2) if dear else 5000} for der in self.ders}

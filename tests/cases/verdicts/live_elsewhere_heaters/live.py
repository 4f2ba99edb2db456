import me


class Meter(me.DERSource):
    live = True

    def ders(self):
        return [me.DER(id="meter", location="645")]

    def power(self, time):
        return [1000]

class Sinking:
    """A rule whose beacon falls by 10 dB in every block, as far as the radio lets it."""

    def update(self, reading):
        return reading.beacon_w / 10

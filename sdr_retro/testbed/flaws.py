"""[sim.flaws]: overrides for the figures of the simulated front ends."""

from sdr_retro.testbed.quantities import Section


class Flaws(Section):
    pass

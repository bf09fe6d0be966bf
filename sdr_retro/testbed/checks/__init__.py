"""Checks that span several keys, or look at the files that keys name."""

from sdr_retro.testbed.checks import places
from sdr_retro.testbed.schema import Testbed


def cross_faults(testbed: Testbed, *, whole: bool) -> list[str]:
    return list(places.channel_file_faults(testbed)) if whole else []

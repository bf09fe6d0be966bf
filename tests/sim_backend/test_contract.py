import pytest

from sdr_retro.testbed.load import build_testbed
from sdr_retro.testing.contract import RadioContract, Rig
from sim_backend.testing import running_air


def make_testbed(front_end, clock):
    er = {"name": "er", "target": 1e-4, "distance": 1, "pad": 0, "clock": clock}
    sim = {"front_end": front_end, "channel": "line-of-sight"}
    return build_testbed({"seed": 1, "et": {"antennas": 4}, "er": [er], "sim": sim})


@pytest.fixture(scope="class", params=["ideal", "b210", "x310"])
def front_end(request):
    return request.param


class TestArray(RadioContract):
    @pytest.fixture
    def rig(self, front_end):
        with (
            running_air(make_testbed(front_end, "shared")) as air,
            Rig(lambda: air.open("et"), True, open_listener=lambda _: air.open("er")) as rig,
        ):
            yield rig


class TestFreeRunningEr(RadioContract):
    @pytest.fixture
    def rig(self, front_end):
        with (
            running_air(make_testbed(front_end, "free")) as air,
            Rig(lambda: air.open("er"), may_transmit=True) as rig,
        ):
            yield rig

    # It shares its clock with no listener.
    test_a_burst_is_heard_at_its_time_only = None
    test_phase_runs_on_from_burst_to_burst = None

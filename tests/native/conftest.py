import pytest

from .devices import DEVICES


@pytest.fixture(params=DEVICES)
def device(request):
    """Each simulated device whose library is installed."""
    simulated = DEVICES[request.param]()
    with simulated.context():
        yield simulated

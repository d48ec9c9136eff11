import pytest

from .devices import DEVICES

# JAX compiles each operation for each shape, so of the long lists it takes only these cases.
FOR_JAX = {"denoising", "complex", "lcp", "map", "L21", "Simplex", "GroupNorm", "KullbackLeibler"}
FOR_JAX |= {"auto", "pdsa", "modified-pdsa", "tseng", "halpern(pdhg)", "strongly-convex(pdhg)"}


@pytest.fixture(params=DEVICES)
def device(request):
    """Each simulated device whose library is installed."""
    given = request.node.callspec.params
    case = given.get("name", given.get("method", "auto"))
    if request.param == "jax" and getattr(case, "name", case) not in FOR_JAX:
        pytest.skip("not in the sample for JAX")
    simulated = DEVICES[request.param]()
    with simulated.context():
        yield simulated

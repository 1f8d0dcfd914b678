import pytest
from examples import CART_GRID, cart

from emompc_gym import build_library


@pytest.fixture(scope="session")
def library():
    return build_library(cart(), CART_GRID, progress=False)

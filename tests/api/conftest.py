import pytest

import ionodb
from tests.support.helpers import address


@pytest.fixture(scope="package")
def day(new_day, engine):
    """The synthetic day, on each engine in turn."""
    return ionodb.open(address(new_day(engine)))

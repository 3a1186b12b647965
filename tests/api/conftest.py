import pytest

import ionodb
from ionodb.pipelines.samples.day import write_day
from tests.helpers import address, load


@pytest.fixture(scope="package")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("day") / "samples"
    write_day(folder)
    return folder


@pytest.fixture(scope="package")
def day(new_database, engine, samples):
    """The synthetic day, on each engine in turn."""
    database = new_database(engine)
    load(database, samples)
    return ionodb.open(address(database))

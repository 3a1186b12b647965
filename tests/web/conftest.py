import pytest


@pytest.fixture(scope="package", autouse=True)
def _no_proxy():
    """The field's clients use urllib, which would send even loopback to a proxy of the environment."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "*")
        yield

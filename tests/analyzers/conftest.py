import pytest

from tests.analyzers.interpreting import interpreting


@pytest.fixture
def interpreted():
    """Run kernels as plain Python for the length of a test."""
    with interpreting():
        yield

import pytest

from scaling import cluster
from tests.support import ENVIRONMENT


@pytest.fixture(scope="package")
def _cluster():
    if reason := cluster.what_is_missing():
        pytest.skip(reason)
    with cluster.running(3, ENVIRONMENT) as running:
        yield running


@pytest.fixture
def slurm(_cluster):
    """A real SLURM of three idle hosts."""
    _cluster.restore()
    return _cluster

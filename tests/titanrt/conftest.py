import pytest

from titanrt.model.model import Model


@pytest.fixture(scope="session")
def titan():
    return Model.titan()


@pytest.fixture(scope="session")
def continuum(titan):
    """Collisions and aerosols, which need no spectral nodes to be trained."""
    return titan.replace(lines=False)

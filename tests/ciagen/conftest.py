from pathlib import Path

import pytest

from ciagen import load_surface

SAMPLES = Path(__file__).resolve().parents[1] / "samples"


@pytest.fixture(scope="session")
def methane_nitrogen():
    return load_surface("CH4-N2")


@pytest.fixture(scope="session")
def toy_path():
    """A made-up pair of atoms: a Lennard-Jones well and an exponential dipole."""
    return SAMPLES / "simulated_surface_v1.json"


@pytest.fixture(scope="session")
def toy(toy_path):
    return load_surface(toy_path)

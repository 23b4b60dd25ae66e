import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import titanrt

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def model():
    return titanrt.Model.titan()


@pytest.fixture(scope="session")
def continuum(model):
    """The model without lines, for tests that need speed more than realism."""
    return model.replace(lines=False)


@pytest.fixture(scope="session")
def spectra(continuum):
    """Simulated at 13 and 59 degrees, with c1 = 0.5 and a haze scale of 1.5."""
    return titanrt.simulate(continuum.replace(parameters={"c1": 0.5, "c2": 0.5, "haze": 1.5}))


@pytest.fixture(scope="session")
def few():
    """Settings that leave only c1 and the haze free."""
    held = dict.fromkeys(["temperature", "surface_temperature", "cloud", "CH4", "H2"], "fixed")
    return {"parameters": held, "walkers": 8, "effective_samples": 100}


@pytest.fixture(scope="session")
def t120(reference_data):
    """The measured average of the T120 flyby."""
    return titanrt.read_spectrum(reference_data / "titan" / "T120_FP1_60N_220W_v435_0p5.spe")[0]


@pytest.fixture(scope="session")
def surface_formula():
    """The surface's brightness temperature in K, by equation 1 of Jennings et al. (2019), good to 0.4 K."""

    def kelvin(latitude, year):
        y = year - 2009.61
        return (93.53 - 0.095 * y) * np.cos((latitude + 0.85 - 3.2 * y) * (0.0029 - 0.00006 * y))

    return kelvin

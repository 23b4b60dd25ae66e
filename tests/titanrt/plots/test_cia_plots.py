import matplotlib.pyplot as plt
import numpy as np
import pytest

import ciagen
from titanrt import InputError, plots


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_absorption_is_drawn_in_the_unit_of_its_label_and_ends_with_its_table():
    table = ciagen.CiaTable.from_grid("Ar-He", [100, 200], [10, 100], {"total": np.full((2, 2), 1e-44)})
    figure = plots.absorption(table, 150, band=(0, 200))
    wavenumber, drawn = figure.axes[0].lines[0].get_data()
    inside = (wavenumber >= 10) & (wavenumber <= 100)
    np.testing.assert_allclose(drawn[inside], 7.218787, rtol=1e-6)
    assert np.isnan(drawn[~inside]).all()
    with pytest.raises(InputError):
        plots.absorption(table, 900)


def test_a_family_gets_a_colour_bar_and_a_note():
    figure = plots.absorption(ciagen.read_table("CH4-N2"), range(70, 401, 10))
    plots.note(figure, "one", "two")
    assert len(figure.axes[0].lines) == 34
    assert figure.axes[1].get_ylabel() == "Temperature (K)"
    assert figure.get_supxlabel() == "one\ntwo"


def test_moments_need_a_trajectory_run():
    table = ciagen.load_dataset("n2-ch4")
    np.testing.assert_array_equal(plots.moments(table).axes[1].lines[1].get_ydata(), table["m2_spectrum"])
    with pytest.raises(InputError, match="no moments"):
        plots.moments(ciagen.load_dataset("H2-N2"))
    with pytest.raises(InputError, match="one pair"):
        ciagen.load_dataset("all")

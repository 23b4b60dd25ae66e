import numpy as np
import pytest

from titanrt.remake import band_strengths


def test_acetylene_has_one_dark_and_one_strong_bend():
    pytest.importorskip("pyscf")
    start = np.outer([-3.15, -1.14, 1.14, 3.15], [0, 0, 1.0])
    modes = band_strengths.degenerate_modes("HCCH", start, basis="6-31g")
    # Measured: the dark bend at 613 cm-1, and the other at 730 cm-1 with about 175 km/mol.
    assert modes.wavenumber == pytest.approx([613, 730], rel=0.2)
    assert modes.intensity[0] < 0.1
    assert modes.intensity[1] == pytest.approx(175, rel=0.4)
    assert modes.zeta == pytest.approx(1)

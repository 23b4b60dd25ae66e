import numpy as np
import pytest

from ciagen.common.files import data_path
from titanrt.observation.geometry import View
from titanrt.observation.instrument import Channels
from titanrt.opacity.quadrature.fast import choice, node_cache, thinning
from titanrt.remake import nodes

REMEDY = "the shipped nodes are stale: run python -m titanrt.remake.nodes data/lines/nodes.npz"


def test_the_shipped_nodes_come_from_todays_code_lines_and_abundances():
    with np.load(data_path(*node_cache.SHIPPED)) as stored:
        assert stored["format_version"] == node_cache.FORMAT_VERSION
        assert str(stored["origin"]).endswith(nodes.recipe()), REMEDY
    assert all(node_cache.shipped(block) is not None for block in nodes.shipped_blocks()), REMEDY


@pytest.mark.parametrize(("resolution", "limb"), nodes.SETTINGS)
def test_a_first_run_at_the_default_settings_trains_nothing(titan, resolution, limb, monkeypatch):
    class Chosen(Exception):
        pass

    def stop(*_):
        raise Chosen

    choice._block_nodes.cache_clear()
    monkeypatch.setattr(node_cache, "recall", lambda *_: None)
    monkeypatch.delattr(thinning, "train")
    monkeypatch.setattr(choice, "SpectralNodes", stop)  # before the tables are made
    with pytest.raises(Chosen):
        titan.operator(Channels(View.limb(105) if limb else View.slant(13), [49.0, 651.0], resolution))

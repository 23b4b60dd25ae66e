"""The fast path: a few of the line-by-line nodes, weighted so that they stand for all the rest.

Each segment of the band keeps the fewest nodes that integrate the spectra of a training ensemble against
any smooth line shape. The nodes are true wavenumbers, so overlapping gases, the temperature dependence
and the correlation between layers need no approximation.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from ciagen.common.arrays import Array
from ciagen.common.runtime import console
from titanrt.opacity.quadrature.exact import plain_nodes
from titanrt.opacity.quadrature.fast import node_cache
from titanrt.opacity.quadrature.nodes import SpectralNodes
from titanrt.opacity.quadrature.request import Gases, Request


def fast_nodes(
    gases: Gases,
    pressure: ArrayLike,
    band: tuple[float, float],
    resolution: float,
    limb: bool = False,
    breaks: ArrayLike = (),
) -> SpectralNodes:
    """Nodes for a line shape whose FWHM is ``resolution``, cached in memory and on disk.

    ``gases`` pairs each line list with its mole fractions at ``pressure`` (Pa); only their order of
    magnitude matters. ``band`` (cm-1) must include the reach of the line shape, and ``breaks`` are the
    wavenumbers at which a channel's line shape has a step or a corner.
    """
    request = Request.make(gases, pressure, band, resolution, breaks, limb)
    blocks, tables = list(request.blocks()), []
    with console.progress(
        "choosing spectral nodes", len(blocks), enabled=not all(map(node_cache.has, blocks))
    ) as bar:
        for block in blocks:
            tables.append(_block_nodes(block))
            bar.advance()
    wavenumber, weight = np.hstack(tables)
    inside = (wavenumber > request.band[0]) & (wavenumber < request.band[1])
    return SpectralNodes(wavenumber[inside], weight[inside], request.line_lists)


@lru_cache(maxsize=1024)
def _block_nodes(block: Request) -> Array:
    """A row of wavenumbers and a row of weights."""
    if not block.absorbers:
        return np.hstack([plain_nodes(edges, block) for edges in pairwise(block.segment_edges())])
    table = node_cache.load(block)
    if table is None:
        from titanrt.opacity.quadrature.fast.thinning import train  # with numba and scipy.optimize

        table = train(block)
        node_cache.store(block, table)
    return table

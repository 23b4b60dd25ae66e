"""Train the spectral nodes that come with the package, so that a first run at CIRS's settings need not.

python -m titanrt.remake.nodes data/lines/nodes.npz
"""

from __future__ import annotations

import argparse
import hashlib
import inspect
import re

from ciagen.common.files import version
from ciagen.common.runtime import console
from titanrt.model.model import Model
from titanrt.opacity.lines import absorption, voigt
from titanrt.opacity.quadrature import exact, request
from titanrt.opacity.quadrature.fast import node_cache, selection, thinning, training
from titanrt.opacity.quadrature.request import Request

BAND = (0.0, 720.0)  # cm-1: the far-infrared focal plane, with the reach of a coarse line shape
# FWHM in cm-1, and whether limb views are served. The last is what the archive states for its finest spectra.
SETTINGS = ((15.5, False), (15.5, True), (0.5, False), (0.478872, False))


def shipped_blocks() -> list[Request]:
    """The blocks with lines in them that the default model asks for at those settings."""
    model = Model.titan()
    air = model.atmosphere
    gases = [(lines, air.mole_fractions[gas]) for gas, lines in model.lines.items()]
    requests = (
        Request.make(gases, air.pressure, BAND, resolution, (), limb) for resolution, limb in SETTINGS
    )
    return [block for each in requests for block in each.blocks() if block.absorbers]


def recipe() -> str:
    """A digest of the code that chooses nodes, less its docstrings, comments and layout."""
    code = "".join(map(inspect.getsource, (absorption, voigt, request, exact, training, selection, thinning)))
    return hashlib.sha256(re.sub(r'(?s)""".*?"""|#[^\n]*|[\s,]', "", code).encode()).hexdigest()[:16]


def main() -> None:
    parser = argparse.ArgumentParser(description="Train the spectral nodes of the default CIRS settings.")
    parser.add_argument("out")
    out, blocks, tables = parser.parse_args().out, shipped_blocks(), {}
    with console.progress("choosing spectral nodes", len(blocks)) as bar:
        for block in blocks:
            tables[block] = thinning.train(block)
            bar.advance()
    origin = f"python -m {__spec__.name} data/lines/nodes.npz; seed {training.SEED}; version {version()}"
    node_cache.write_shipped(out, tables, f"{origin}; recipe {recipe()}")


if __name__ == "__main__":
    main()

"""``ciagen remake-surface``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from ciagen.common.files import locked


def remake_surface(
    pair: Annotated[str, typer.Argument(help="N2-N2 or CH4-CH4.")],
    out: Annotated[Path, typer.Option(help="The JSON file to write.")],
    seed: Annotated[int, typer.Option(min=0, help="Fixes where the published potential is sampled.")] = 0,
) -> None:
    """Rebuild a built-in surface from its published potential and our ab initio dipoles."""
    from ciagen.recipes.surfaces import like_pair_surface

    with locked(out):
        like_pair_surface(pair.upper(), seed).save(out)
    typer.echo(f"Wrote {out}, with the errors of the fit under 'provenance'.")

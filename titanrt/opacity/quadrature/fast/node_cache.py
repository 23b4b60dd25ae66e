"""Fast nodes on disk: those that come with the package, and those that this user has trained."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from ciagen.common.arrays import Array
from ciagen.common.cache import cache_dir, keep, recall, source_digest
from ciagen.common.files import PathLike, atomic_path, data_path
from titanrt.opacity.lines.linelist import COLUMNS, LineList
from titanrt.opacity.quadrature.request import Request

SHIPPED = ("lines", "nodes.npz")
FORMAT_VERSION = 1
_KIND = "spectral-nodes"


def has(block: Request) -> bool:
    """Whether the block is likely to need no training."""
    if not block.absorbers or _shipped_name(block) in _shipped():
        return True
    return (cache_dir() / _KIND / f"{_own_name(block)}.bin").exists()


def load(block: Request) -> Array | None:
    if (table := shipped(block)) is not None:
        return table
    content = recall(_KIND, _own_name(block))
    return None if content is None else np.frombuffer(content, "<f8").reshape(2, -1).astype(np.float64)


def store(block: Request, table: Array) -> None:
    keep(_KIND, _own_name(block), table.astype("<f8").tobytes())


def shipped(block: Request) -> Array | None:
    return _shipped().get(_shipped_name(block))


def write_shipped(path: PathLike, tables: Mapping[Request, Array], origin: str) -> None:
    with atomic_path(path) as partial:
        np.savez_compressed(
            partial,
            format_version=FORMAT_VERSION,
            origin=origin,
            name=[_shipped_name(block) for block in tables],
            size=[table.shape[1] for table in tables.values()],
            nodes=np.hstack(list(tables.values())),
        )


@cache
def _shipped() -> dict[str, Array]:
    with np.load(data_path(*SHIPPED)) as stored:
        tables = np.split(stored["nodes"], np.cumsum(stored["size"])[:-1], axis=1)
        return dict(zip(stored["name"].tolist(), tables, strict=True))


def _shipped_name(block: Request) -> str:
    return _name(block, [_outline(gas.lines) for gas in block.absorbers])


def _own_name(block: Request) -> str:
    """Nodes that another version of this package chose are never reused."""
    quadrature = Path(__file__).parents[1]
    code = source_digest(quadrature, quadrature.with_name("lines"))
    return _name(block, [code, *(gas.lines.digest for gas in block.absorbers)])


def _name(block: Request, lines: list[str]) -> str:
    amounts = [f"{gas.stratosphere:.2e} {gas.troposphere:.2e}" for gas in block.absorbers]
    key = lines, amounts, block.band, block.resolution, block.breaks, block.limb
    return hashlib.sha256(repr(key).encode()).hexdigest()[:32]


@lru_cache(maxsize=32)
def _outline(lines: LineList) -> str:
    """Tells line lists apart, but not by the last digits, in which processors that generate them differ."""
    sums = (f"{np.sum(getattr(lines, name)):.10e}" for name in COLUMNS)
    return " ".join([lines.gas, str(len(lines)), *sums])

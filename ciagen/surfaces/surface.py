"""A pair's potential energy and induced dipole: evaluation, and the JSON file that holds them."""

from __future__ import annotations

import hashlib
import json
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from ciagen.common.errors import InputError, unknown_name
from ciagen.common.files import PathLike, atomic_path, data_path
from ciagen.common.jit.kernel import kernel
from ciagen.common.jit.lanes import WIDTH, Routine, Rows, call, lane_array
from ciagen.common.jit.vectors import store_vector
from ciagen.common.text.lines import read_text
from ciagen.common.text.settings import validate
from ciagen.pair.geometries import Geometries
from ciagen.pair.molecules import Pair
from ciagen.surfaces import formulas
from ciagen.surfaces.terms import Angular, Radial, Terms

FORMAT_VERSION = 1
MAX_DEGREE = 12
MAX_RADIAL_POWER = 15
MAX_TERMS = 10_000

# By content, not on the instance: a Dask worker gets a fresh copy of the surface with every task.
_routines: dict[Any, Routine] = {}
_compiling = threading.Lock()


@dataclass(frozen=True)
class Surface:
    """Energy (cm-1) and dipole (e bohr) as sums of terms, valid from ``inner_radius`` (bohr) outwards."""

    pair: Pair
    terms: Terms = field(repr=False)
    inner_radius: float
    provenance: dict[str, Any] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        for angular, radial in self.terms:
            if min(*angular[1:], *radial) < 0 or max(angular[1:]) > MAX_DEGREE:
                raise InputError(f"the powers of {angular} must lie between 0 and {MAX_DEGREE}.")
            if not 0 < max(radial) <= MAX_RADIAL_POWER:
                raise InputError(f"{radial} must decay, with powers up to {MAX_RADIAL_POWER}.")
        if len(self.terms) > MAX_TERMS:
            raise InputError(f"a surface can have {MAX_TERMS} terms at most, not {len(self.terms)}.")

    def energy(self, geometries: Geometries) -> NDArray[np.float64]:
        return self._evaluate(geometries, _energy, 1)[:, 0]

    def dipole(self, geometries: Geometries) -> NDArray[np.float64]:
        return self._evaluate(geometries, _dipole, 3)

    def _evaluate(self, geometries: Geometries, formula: Formula, columns: int) -> NDArray[np.float64]:
        if (geometries.axes_a.shape[1], geometries.axes_b.shape[1]) != self._axis_counts:
            raise InputError(f"these geometries are not those of {self.pair.name}. Check the pair's order.")
        states = states_at_rest(geometries)
        out = np.empty((len(states), columns))
        _evaluate_states(
            self.compiled(formula).address, states, lane_array(states.shape[1]), lane_array(columns), out
        )
        return out

    def compiled(self, formula: Formula, width: int = WIDTH) -> Routine:
        """The formula with this surface's terms built in, compiled once in a process."""
        key = self.fingerprint, self._axis_counts, formula, width
        with _compiling:
            if key not in _routines:
                _routines[key] = Routine(partial(formula, self), width)
            return _routines[key]

    @cached_property
    def _axis_counts(self) -> tuple[int, int]:
        return len(self.pair.first.axes), len(self.pair.second.axes)

    @cached_property
    def fingerprint(self) -> str:
        """A checksum of everything that shapes a trajectory or its dipole."""
        inertia = [self.pair.reduced_mass, self.pair.first.inverse_inertia, self.pair.second.inverse_inertia]
        content = [self.pair.name, [f"{value:.8e}" for value in inertia], self.inner_radius, self._rows()]
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]

    def _rows(self) -> list[list[Any]]:
        return [[*angular, *radial, value] for (angular, radial), value in sorted(self.terms.items())]

    def save(self, path: PathLike) -> None:
        head = {
            "format_version": FORMAT_VERSION,
            "provenance": self.provenance,
            "pair": self.pair.model_dump(exclude_defaults=True),
            "inner_radius_bohr": self.inner_radius,
            "columns": ["part", "p", "q", "r", "n", "k", "coefficient (cm-1 or e bohr)"],
        }
        rows = ",\n  ".join(json.dumps(row) for row in self._rows())
        with atomic_path(path) as partial:
            partial.write_text(f'{json.dumps(head, indent=1)[:-2]},\n "terms": [\n  {rows}\n ]\n}}\n')


Formula = Callable[[Surface, Rows, Rows], None]


def _energy(surface: Surface, state: Rows, out: Rows) -> None:
    at = formulas.Placement.of(surface.pair, state)
    out[0] = formulas.interaction(surface.terms, surface.inner_radius, at).energy


def _dipole(surface: Surface, state: Rows, out: Rows) -> None:
    at = formulas.Placement.of(surface.pair, state)
    store_vector(out, 0, formulas.dipole(surface.terms, surface.inner_radius, at))


@kernel
def _evaluate_states(routine: int, states: Any, lanes: Any, results: Any, out: Any) -> None:
    for start in range(0, states.shape[0], WIDTH):
        count = min(WIDTH, states.shape[0] - start)
        for lane in range(WIDTH):
            for row in range(states.shape[1]):
                lanes[row, lane] = states[start + min(lane, count - 1), row]
        call(routine, lanes, results)
        for lane in range(count):
            for column in range(out.shape[1]):
                out[start + lane, column] = results[column, lane]


class _SurfaceFile(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    format_version: int
    provenance: dict[str, Any] = {}
    pair: Pair
    inner_radius_bohr: float = Field(gt=0)
    columns: list[str] = []
    terms: list[tuple[Literal["energy", "u", "a", "b"], int, int, int, int, int, float]]


def states_at_rest(geometries: Geometries) -> NDArray[np.float64]:
    """The kernels' state rows, of shape (points, rows), with every velocity zero."""
    count = len(geometries.separation)
    axes = np.concatenate([geometries.axes_a, geometries.axes_b], axis=1)
    return np.hstack([geometries.separation, np.zeros((count, 9)), axes.reshape(count, 3 * axes.shape[1])])


def _built_in_files() -> dict[str, Path]:
    return {file.stem: file for file in sorted(data_path("surfaces").glob("*.json"))}


def is_built_in(surface: Surface) -> bool:
    file = _built_in_files().get(surface.pair.name)
    return file is not None and load_surface(file).fingerprint == surface.fingerprint


def load_surface(pair_or_path: PathLike) -> Surface:
    """A built-in surface by its pair's name, in either order, or the one in a JSON file."""
    path = Path(pair_or_path)
    if not path.suffix and not path.is_file():
        built_in = _built_in_files()
        wanted = sorted(str(pair_or_path).lower().split("-"))
        matches = [file for name, file in built_in.items() if sorted(name.lower().split("-")) == wanted]
        if not matches:
            complaint = unknown_name("surface", str(pair_or_path), built_in)
            raise InputError(f"{complaint} For another pair, give the file that `ciagen fit` makes.")
        path = matches[0]
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{error.msg}. Give a surface made by `ciagen fit`.", path, error.lineno) from None
    if not isinstance(content, dict) or content.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"is not a surface of format version {FORMAT_VERSION}. Make one with `ciagen fit`, "
            "or upgrade titanrt if a later release wrote it.",
            path,
        )
    file = validate(_SurfaceFile, content, path)
    terms = {(Angular(*row[:4]), Radial(*row[4:6])): row[6] for row in file.terms}
    return Surface(file.pair, terms, file.inner_radius_bohr, file.provenance)

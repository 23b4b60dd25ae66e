"""Every netCDF file of the project: written whole, marked with its kind and format version."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ciagen.common.errors import InputError
from ciagen.common.files import PathLike, atomic_path, version
from ciagen.common.text.lines import read_bytes

MAX_NETCDF_BYTES = 4 * 2**30  # on disk, and again once unpacked

_HDF5 = b"\x89HDF"
_CLASSIC = (b"CDF\x01", b"CDF\x02")
_SMALLEST_COMPRESSED = 512  # values; below this the chunk index outweighs the gain


def is_netcdf(path: PathLike) -> bool:
    """Whether a file begins as netCDF does, whatever its name."""
    return read_bytes(path, 4, MAX_NETCDF_BYTES) in (_HDF5, *_CLASSIC)


def write_dataset(dataset: xr.Dataset, path: PathLike, kind: str, format_version: int = 1) -> None:
    """Write atomically and compressed, adding ``kind``, ``format_version`` and the package ``version``."""
    marked = dataset.drop_encoding()
    attributes = {"version": version(), **dataset.attrs, "kind": kind, "format_version": format_version}
    marked.attrs = _storable(attributes)
    encoding: dict[Any, dict[str, Any]] = {}
    for name, variable in marked.variables.items():
        variable.attrs = _storable(variable.attrs)
        if variable.dtype.kind in "fiu" and variable.size >= _SMALLEST_COMPRESSED:
            encoding[name] = {"zlib": True, "complevel": 4, "shuffle": True, "fletcher32": True}
    with atomic_path(path) as partial:
        marked.to_netcdf(partial, engine="h5netcdf", encoding=encoding)


def _storable(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    """netCDF has no None, truth value or integer beyond 64 bits, and its text is strict UTF-8."""
    stored = {}
    for name, value in attributes.items():
        if isinstance(value, bool | np.bool_):
            value = int(value)
        elif isinstance(value, str) or (isinstance(value, int) and abs(value) >= 2**63):
            value = str(value).replace("\0", " ").encode("utf-8", "replace").decode()
        if value is not None:
            stored[name] = value
    return stored


def read_dataset(path: PathLike, kind: str | None, format_version: int = 1) -> xr.Dataset:
    """Load and close a file of this kind and of at most this format version.

    A file with no ``kind``, which another program made, passes: the caller checks its variables.
    """
    signature = read_bytes(path, 4, MAX_NETCDF_BYTES)
    if signature != _HDF5 and signature not in _CLASSIC:
        raise InputError("is not a netCDF file.", path)
    options: dict[str, Any] = {"engine": "scipy"}
    if signature == _HDF5:
        options = {"engine": "h5netcdf", "phony_dims": "sort"}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            with xr.open_dataset(path, decode_times=False, decode_timedelta=False, **options) as dataset:
                _check_marks(dataset.attrs, path, kind, format_version)
                if dataset.nbytes > MAX_NETCDF_BYTES:
                    sizes = (
                        f"{dataset.nbytes / 2**30:.1f} GiB, above the limit of {MAX_NETCDF_BYTES >> 30} GiB"
                    )
                    raise InputError(f"unpacks to {sizes}. Cut it down.", path)
                return dataset.load()
    except InputError:
        raise
    except (OSError, ValueError, KeyError, IndexError, TypeError, RuntimeError) as error:
        raise InputError(f"is damaged or cut short ({error}). Copy or make it again.", path) from None


def _check_marks(attributes: Mapping[Any, Any], path: PathLike, kind: str | None, newest: int) -> None:
    if kind is None:
        return
    if (found := str(attributes.get("kind", kind))) != kind:
        raise InputError(f"is a file of kind {found!r}, where {kind!r} is needed.", path)
    found_version = attributes.get("format_version", newest)
    if not isinstance(found_version, int | np.integer) or found_version > newest:
        raise InputError(
            f"has format version {found_version}, but this release reads up to {newest}. Upgrade titanrt.",
            path,
        )

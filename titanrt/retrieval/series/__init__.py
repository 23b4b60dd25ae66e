"""Many files, each fitted by itself, on local processes or on Dask."""

from titanrt.retrieval.series.run import fit_series

__all__ = ["fit_series"]

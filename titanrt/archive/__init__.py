"""The Cassini CIRS archive at the PDS: select its spectra, and average them for a fit."""

from titanrt.archive.averaging import average, average_by
from titanrt.archive.selection import select
from titanrt.archive.simulation import simulate_volume

__all__ = ["average", "average_by", "select", "simulate_volume"]

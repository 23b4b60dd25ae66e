"""The multipole series against molecules made of point charges and polarisable bonds."""

import numpy as np
import pytest

from ciagen.pair.geometries import random_orientations
from ciagen.pair.molecules import CUBE_AXES, Molecule, Pair
from ciagen.pair.units import HARTREE
from ciagen.surfaces.long_range import long_range_terms
from ciagen.surfaces.surface import Surface

CHARGE, BOND, LENGTH = 0.3, 2.0, 1.5


def model_molecule(shape):
    """Equal charges at the ends of the bonds, polarisable along them, and a balancing centre."""
    q, p, d = CHARGE, BOND, LENGTH
    if shape == "tetrahedral":
        ends = -CUBE_AXES[shape]
        properties = {
            "octupole": 10 / 27**0.5 * q * d**3,
            "hexadecapole": -14 / 9 * q * d**4,
            "polarizability": 4 / 3 * p,
            "dipole_quadrupole_polarizability": 12 / 27**0.5 * p * d,
            "dipole_octupole_polarizability": (-8 / 3 * p * d**2,),
        }
    elif shape == "octahedral":
        ends = np.vstack([np.eye(3), -np.eye(3)])
        properties = {
            "hexadecapole": 3.5 * q * d**4,
            "polarizability": 2 * p,
            "dipole_octupole_polarizability": (6 * p * d**2,),
        }
    else:
        ends = np.array([[0, 0, 1.0], [0, 0, -1]])
        properties = {
            "quadrupole": 2 * q * d**2,
            "hexadecapole": 2 * q * d**4,
            "polarizability": 2 / 3 * p,
            "polarizability_anisotropy": 2 * p,
            "dipole_octupole_polarizability": (6 * p * d**2, 0),
        }
    atoms = [("X", *(d * end)) for end in ends]
    return Molecule(
        name=shape[:3], shape=shape, mass_u=20, rotational_constant_cm1=1, atoms=atoms, **properties
    )


def exact(pair, at):
    """The Coulomb energy and the first-order induced dipole."""
    sides = []
    for molecule, axes, centre in (
        (pair.first, at.axes_a, 0),
        (pair.second, at.axes_b, at.separation[:, None]),
    ):
        bonds = np.concatenate([axes, -axes], axis=1) if molecule.is_centrosymmetric else axes
        sites = np.concatenate([LENGTH * bonds, 0 * bonds[:, :1]], axis=1) + centre
        sides.append((bonds, sites, CHARGE * np.append(np.ones(bonds.shape[1]), -bonds.shape[1])))
    dipole = 0
    for (bonds, sites, own), (_, sources, charges) in (sides, sides[::-1]):
        gap = sites[:, :, None] - sources[:, None]
        distance = np.linalg.norm(gap, axis=-1)
        energy = HARTREE * np.einsum("i,nij,j->n", own, 1 / distance, charges)
        field = np.einsum("nijx,j->nix", gap / distance[..., None] ** 3, charges)[:, :-1]
        dipole = dipole + BOND * np.einsum("nix,niy,niy->nx", bonds, bonds, field)
    return energy, dipole


@pytest.mark.parametrize(
    "shapes",
    [
        ("tetrahedral", "linear"),
        ("linear", "linear"),
        ("tetrahedral", "tetrahedral"),
        ("linear", "octahedral"),
    ],
)
def test_only_higher_orders_are_missing(shapes):
    pair = Pair(first=model_molecule(shapes[0]), second=model_molecule(shapes[1]))
    terms = {key: value for key, value in long_range_terms(pair).items() if key[0].part == "energy"}
    series = Surface(pair, terms | long_range_terms(pair, highest_power=6), 1.0)
    orientations = random_orientations(pair, 30, np.random.default_rng(0))
    left_over = []
    for distance in (40.0, 80.0):
        at = orientations.at_distance(distance)
        energy, dipole = exact(pair, at)
        left_over.append(
            [np.linalg.norm(series.energy(at) - energy), np.linalg.norm(series.dipole(at) - dipole)]
        )
    energy_order, dipole_order = np.log2(np.divide(*left_over))
    assert energy_order > 7.8
    assert dipole_order > 6.9

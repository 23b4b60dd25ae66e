import numpy as np
import pytest
from scipy import constants

from ciagen.common.errors import InputError
from titanrt.opacity.lines import BUILTIN_GASES, builtin_lines
from titanrt.opacity.lines.catalogue import read_constants
from titanrt.opacity.lines.catalogue.tetrahedral import tetrahedral_transitions
from titanrt.opacity.lines.partition import SECOND_RADIATION_CONSTANT as C2
from titanrt.opacity.lines.partition import hitran_isotopologues

GHZ = 29.9792458
BANDS = [(gas, band) for gas in ("C4H2", "CH3C2H") for band in read_constants("constants.toml")[gas]["bands"]]


def reference_lines(folder, gas, temperature):
    """HITRAN2020's position, lower energy, intensity and isotopologue, cooled with its own sums."""
    table = np.loadtxt(folder / "lines" / f"{gas.lower()}_hitran2020.csv", delimiter=",", skiprows=1)
    sums = np.loadtxt(folder / "lines" / f"{gas.lower()}_partition.csv", delimiter=",", skiprows=1)
    table = table[table[:, 7] <= 3]
    position, kelvin, form = table[:, 0] / GHZ, table[:, 2], table[:, 7].astype(int)
    ratio = (sums[sums[:, 0] == 296][0] / sums[sums[:, 0] == temperature][0])[form]
    emission = np.expm1(-C2 * position / temperature) / np.expm1(-C2 * position / 296)
    intensity = table[:, 1] / GHZ * ratio * np.exp(kelvin / 296 - kelvin / temperature) * emission
    return position, kelvin / C2, intensity, form - 1


def manifolds(gas, position, lower_energy, intensity, form, isotopologue):
    """Summed intensity and mean position of each R(J) of the vibrational ground state."""
    rotor = read_constants("constants.toml")[gas]["isotopologues"][isotopologue]
    j = np.arange(60)
    level = rotor["B"] * j * (j + 1) - rotor["D"] * (j * (j + 1)) ** 2
    member = (abs(position[:, None] - np.diff(level)) < 3) & (
        abs(lower_energy[:, None] - level[:-1]) < 1 + j[1:] / 2
    )
    weight = member * (intensity * (form == isotopologue))[:, None]
    return weight.sum(axis=0), position @ weight / np.maximum(weight.sum(axis=0), 1e-300)


@pytest.mark.parametrize("temperature", [70, 120, 180])
@pytest.mark.parametrize(("gas", "isotopologues"), [("CH4", 2), ("CO", 3), ("HCN", 3)])
def test_strong_manifolds_match_hitran(reference_data, gas, isotopologues, temperature):
    lines = builtin_lines(gas)
    ours = lines.position, lines.lower_energy, lines.intensity_at(temperature), lines.isotopologue
    theirs = reference_lines(reference_data, gas, temperature)
    for isotopologue in range(isotopologues):
        intensity, position = manifolds(gas, *ours, isotopologue)
        expected_intensity, expected_position = manifolds(gas, *theirs, isotopologue)
        strong = expected_intensity > (0.1 if isotopologue else 0.01) * expected_intensity.max()
        assert strong.sum() >= 6
        # HITRAN's 13CH4 is 15 % stronger for each molecule than its 12CH4. Ours have one dipole.
        ratio = 0.868 if (gas, isotopologue) == ("CH4", 1) else 1
        assert intensity[strong] / expected_intensity[strong] == pytest.approx(ratio, abs=0.05)
        assert position[strong] == pytest.approx(expected_position[strong], abs=0.02)


def test_each_strong_methane_line_matches_hitran(reference_data):
    position, _, intensity, form = reference_lines(reference_data, "CH4", 120)
    lines = builtin_lines("CH4")
    ours = lines.intensity_at(120)
    strong = (form == 0) & (intensity > 0.05 * intensity.max())
    assert strong.sum() > 30
    for centre in position[strong]:
        expected = intensity[abs(position - centre) < 2e-3].sum()
        assert ours[abs(lines.position - centre) < 2e-3].sum() / expected == pytest.approx(1, abs=0.05)


def test_hot_hydrogen_cyanide_lines_match_hitran(reference_data):
    position, lower_energy, intensity, _ = reference_lines(reference_data, "HCN", 180)
    lines = builtin_lines("HCN")
    hot = (lines.lower_energy > 712) & (lines.lower_energy < 1200) & (lines.position < 50)
    assert hot.sum() > 25
    for centre, energy, ours in zip(
        lines.position[hot], lines.lower_energy[hot], lines.intensity_at(180)[hot], strict=True
    ):
        same = (abs(position - centre) < 0.01) & (abs(lower_energy - energy) < 1)
        assert ours / intensity[same].sum() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("gas", "molecule", "spin"), [("CH4", 6, 1), ("CO", 5, 1), ("HCN", 23, 6), ("C4H2", 43, 1)]
)
def test_direct_partition_sums_match_tips(gas, molecule, spin):
    temperature = np.array([50.0, 70, 120, 180, 296])
    tips = hitran_isotopologues()[molecule, 1][1].partition_sum(temperature)
    ours = spin * builtin_lines(gas).isotopologues[0].partition_sum(temperature)
    assert ours == pytest.approx(tips, rel=0.01 if gas == "C4H2" else 1e-3)


def test_propyne_partition_sum_is_near_the_classical_one_when_cold():
    a, b = 5.3083, 0.28506
    classical = 8 / 3 * np.sqrt(np.pi * (70 / C2) ** 3 / (a * b * b))
    assert builtin_lines("CH3C2H").isotopologues[0].partition_sum(70) == pytest.approx(classical, rel=0.01)


def test_methane_levels_have_the_tetrahedral_spin_weights():
    molecule = read_constants("constants.toml")["CH4"]
    levels = tetrahedral_transitions(molecule | molecule["isotopologues"][0])
    # J = 0: A; 1: F; 2: E + F; 3: A + 2F; 4: A + E + 2F, with the weights A 5, E 2, F 3.
    for j, expected in enumerate([[5], [3], [2, 3], [3, 3, 5], [2, 3, 3, 5]]):
        found = levels.level_weight[abs(levels.level_energy - 5.24 * j * (j + 1)) < 1]
        assert sorted(found / (2 * j + 1)) == expected


def test_methane_has_the_classical_limit():
    """At high J the quantum strengths tend to those of a classical top."""
    molecule = read_constants("constants.toml")["CH4"]
    lines = tetrahedral_transitions(molecule | molecule["isotopologues"][0] | {"theta_debye": 1.0})
    j = np.arange(21, 24)  # The spin weights make the strengths swing with a period of 3.
    # A top turning about the unit vector n has the dipole 2 J^2 (ny nz, nz nx, nx ny). Its mean square
    # across n is (4/5 - 36/105) J^4, and half of that radiates in the R branch.
    classical = 16 / 12 * (2 * j + 2) ** 2 * (j + 1) ** 4 * (4 / 5 - 36 / 105) / 2
    quantum = (lines.rotation == j[:, None] + 1) @ lines.strength
    assert np.mean(quantum / classical) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("temperature", [70, 130, 180])
@pytest.mark.parametrize(
    ("gas", "band"), BANDS, ids=lambda value: value["name"] if isinstance(value, dict) else value
)
def test_hot_bands_keep_the_band_strength_at_every_temperature(gas, band, temperature):
    lines = builtin_lines(gas)
    total = lines.intensity_at(temperature, lines.between(band["origin"] - 100, band["origin"] + 100)).sum()
    computed = read_constants("band_strengths.toml")[gas]["intensity_km_per_mol"][band["computed_mode"]]
    assert computed > 5
    assert total * constants.N_A / 1e5 == pytest.approx(computed, rel=0.03)


@pytest.mark.parametrize(
    ("gas", "seen"), [("C4H2", 220.2), ("C4H2", 628.2), ("CH3C2H", 327.5), ("CH3C2H", 633.0)]
)
def test_bands_peak_where_they_are_seen_on_titan(gas, seen):
    lines = builtin_lines(gas)
    grid = np.arange(seen - 20, seen + 20, 0.1)
    blurred = np.exp(-((grid[:, None] - lines.position) ** 2) / 2) @ lines.intensity_at(140)
    assert grid[blurred.argmax()] == pytest.approx(seen, abs=1.0)


def test_propyne_coriolis_constants_agree_with_the_computed_force_field():
    molecule = read_constants("constants.toml")["CH3C2H"]
    computed = read_constants("band_strengths.toml")["CH3C2H"]["zeta"]
    for band in molecule["bands"]:
        assert band["A_zeta"] / molecule["A"] == pytest.approx(computed[band["computed_mode"]], abs=0.02)


def test_each_list_says_what_it_rests_on():
    computed = [gas for gas in BUILTIN_GASES if "computed band strengths" in builtin_lines(gas).source]
    published = [gas for gas in BUILTIN_GASES if "published spectroscopic" in builtin_lines(gas).source]
    assert (published, computed) == (["CH4", "CO", "HCN"], ["C4H2", "CH3C2H"])


def test_a_misspelt_gas_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'CH3C2H'"):
        builtin_lines("CH3CCH")

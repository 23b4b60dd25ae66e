"""Open the files that titanrt writes with other people's readers, and compare what they get.

    python -m venv ../peers && ../peers/bin/pip install archnemesis exo_k
    python benchmarks/peer_readers.py ../peers/bin/python

The peers are only run, in their own environment. The exit code is 1 if a difference is beyond rounding.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

# Each format's own rounding. archNEMESIS's amagat, 2.68675e19 cm-3, adds 2.3e-5 to the .tab's.
TOLERANCES = {".cia": 5.1e-4, ".tab": 3e-5, ".spx": 1e-8}
NEMESIS_PAIRS = {"H2-N2": {39, 22}, "CH4-N2": {6, 22}, "N2-N2": {22}, "CH4-CH4": {6}}


def read_as_peers(folder: Path) -> None:
    """Runs in the peers' environment."""
    import archnemesis
    import exo_k

    found = {}
    for path in folder.glob("*-*.cia"):
        table = exo_k.Cia_table(filename=str(path), mks=False)
        found[f"{path.stem} k"], found[f"{path.stem} nu"] = table.abs_coeff, table.wns
        found[f"{path.stem} T"] = table.tgrid
    cia = archnemesis.CIA_0()
    cia.read_ciatable(str(folder / "titan.tab"), 1.0, 0)
    found |= {name: getattr(cia, name) for name in ("K_CIA", "TEMP", "WAVEN", "IPAIRG1", "IPAIRG2")}
    measurement = archnemesis.Measurement_0(runname=str(folder / "views"))
    measurement.read_spx()
    for name in ("FWHM", "NCONV", "NAV", "VCONV", "MEAS", "ERRMEAS", "EMISS_ANG", "TANHE", "WGEOM"):
        found[name] = getattr(measurement, name)
    np.savez(folder / "found.npz", **{name: np.array(value, dtype=float) for name, value in found.items()})


def difference(pairs) -> float:
    """The largest relative difference in pairs of (theirs, ours), above the floor of single precision."""
    largest = 0.0
    for theirs, ours in pairs:
        theirs, ours = np.asarray(theirs), np.asarray(ours, dtype=float)
        if theirs.shape != ours.shape or not np.isfinite(theirs).all():
            return np.inf
        largest = max(largest, (np.abs(theirs - ours) / np.maximum(np.abs(ours), 1e-70)).max())
    return largest


def compare(peer_python: str, folder: Path) -> bool:
    from ciagen.formats.cia.files import read_tables, write_table, write_tables
    from titanrt import Model, View, read_spectrum, write_spectrum

    tables = [table for table in read_tables("all") if table.pair in NEMESIS_PAIRS]
    for table in tables:
        write_table(table, folder / f"{table.pair}.cia")
    write_tables(tables, folder / "titan.tab")
    views = [View.slant(13), View.slant(59), View.limb(105, field_of_view=40)]
    simulated = read_spectrum(Model.titan().spectrum(views=views, resolution=15.5), noise=0.2)
    spectra = [each.replace(view=view) for each, view in zip(simulated, views, strict=True)]
    spectra[1] = spectra[1].between(100, 400)
    write_spectrum(spectra, folder / "views.spx")

    subprocess.run([peer_python, "-I", Path(__file__).resolve(), "--as-peer", folder], check=True, cwd=folder)
    found = np.load(folder / "found.npz")

    results = []
    for table in tables:
        nu = table.isotherms[0].wavenumber
        ours = {"k": [each.absorption[table.default_component] for each in table.isotherms], "nu": nu}
        ours["T"] = table.temperatures
        pairs = [(found[f"{table.pair} {name}"], values) for name, values in ours.items()]
        results.append(("exo_k", ".cia", table.pair, difference(pairs)))
    gases = [{first, second} for first, second in zip(found["IPAIRG1"], found["IPAIRG2"], strict=True)]
    for table in tables:
        theirs = found["K_CIA"][gases.index(NEMESIS_PAIRS[table.pair]), 0]
        ours = table.absorption(found["WAVEN"], found["TEMP"], check=False)
        results.append(("archNEMESIS", ".tab", table.pair, difference([(theirs, ours)])))
    for index, spectrum in enumerate(spectra):
        channels, rays = slice(int(found["NCONV"][index])), slice(int(found["NAV"][index]))
        is_limb = spectrum.view.rays[0].emission_angle is None
        places = [ray.tangent_altitude if is_limb else ray.emission_angle for ray in spectrum.view.rays]
        pairs = [
            (found["FWHM"], spectrum.resolution),
            (found["VCONV"][channels, index], spectrum.wavenumber),
            (found["MEAS"][channels, index], spectrum.radiance),
            (found["ERRMEAS"][channels, index], spectrum.error),
            (found["TANHE" if is_limb else "EMISS_ANG"][index, rays], places),
            (found["WGEOM"][index, rays], [ray.weight for ray in spectrum.view.rays]),
        ]
        results.append(("archNEMESIS", ".spx", spectrum.view.label, difference(pairs)))

    print(f"{'reader':12} {'file':5} {'content':12} largest relative difference")
    for reader, suffix, content, largest in results:
        verdict = "" if largest <= TOLERANCES[suffix] else "FAILED"
        print(f"{reader:12} {suffix:5} {content:12} {largest:.1e} {verdict}")
    return all(largest <= TOLERANCES[suffix] for _, suffix, _, largest in results)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("path", help="the Python of an environment with archnemesis and exo_k")
    parser.add_argument("--as-peer", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.as_peer:
        read_as_peers(Path(arguments.path))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            sys.exit(0 if compare(str(Path(arguments.path).absolute()), Path(scratch)) else 1)

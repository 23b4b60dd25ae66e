"""What a paper that uses a fit should cite."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

_METHOD = (
    "Finenko, Bézard, Gordon, Chistikov, Lokshtanov, Petrov and Vigasin 2022, ApJS 258, 33, "
    "doi 10.3847/1538-4365/ac36d3"
)
_EMCEE = "Foreman-Mackey, Hogg, Lang and Goodman 2013, PASP 125, 306, doi 10.1086/670067"

# The parameter that shows the data to be in the model, the options that replace them, and their credit.
_BUILT_IN = (
    (
        "c1",
        (),
        "CH4-N2 energies and dipoles",
        "Finenko, Chistikov, Kalugina, Conway and Gordon 2021, doi 10.1039/d1cp02161c",
    ),
    ("N2-N2", (), "N2-N2 potential", "Hellmann 2013"),
    ("CH4-CH4", (), "CH4-CH4 potential", "Hellmann, Bich and Vogel 2008"),
    (
        "N2-N2",
        ("--atmosphere",),
        "Temperature profile",
        "Huygens HASI: Fulchignoni et al. 2005, doi 10.1038/nature04314",
    ),
    ("CH4", (), "Methane profile", "Huygens GCMS: Niemann et al. 2010, doi 10.1029/2010JE003659"),
    ("H2", (), "Hydrogen", "Bézard and Vinatier 2020, doi 10.1016/j.icarus.2019.03.038"),
    (
        "haze",
        (),
        "Haze",
        "Doose et al. 2016, doi 10.1016/j.icarus.2015.09.039; P. Rannou's refractive indices",
    ),
    ("HCN", (), "Trace gases and lines", "The sources on the page Lines of the manual"),
)


def citations(summary: Mapping[str, Any], options: Collection[str]) -> list[tuple[str, str]]:
    """Each thing to credit with its source, given the options that named files of the user's own."""
    names = {*summary["parameters"], *summary["fixed"]}
    cited = [("The software", f"titanrt {summary['version']}"), ("The method", _METHOD)]
    cited += [("The sampler, emcee", _EMCEE)] * (summary["method"] == "emcee")
    if "N2-N2" in names:  # On another body nothing is built in.
        cited += [
            (f"Built-in data: {subject}", source)
            for name, replacing, subject, source in _BUILT_IN
            if name in names and not set(replacing) & set(options)
        ]
    return cited

import base64
import hashlib
from html.parser import HTMLParser

import pytest

import titanrt
from titanrt.cli import main

NAME = "<script>alert(1)</script> & <img src=x>"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + "\n"


def test_the_report_stands_alone_and_keeps_names_as_text(continuum, tmp_path):
    stored, out = tmp_path / "a&b.nc", tmp_path / "out"
    titanrt.write_spectrum(
        titanrt.simulate(continuum, [13])[0].replace(name=NAME, error_assumed=True), stored
    )
    words = [
        "retrieve",
        str(stored),
        "--without=lines",
        "--fix=temperature",
        "--fix=cloud=0.5",
        "--out",
        str(out),
    ]
    with pytest.raises(SystemExit):
        main(words)
    page, summary = Page(out / "report.html"), titanrt.read_result(out).summary()
    assert NAME in page.text and not page.tags & {"script", "link", "iframe"}
    pictures = {base64.b64decode(link.removeprefix("data:image/png;base64,")) for link in page.links}
    assert pictures == {path.read_bytes() for path in out.glob("*.png")} != set()
    for expected in (
        "the fit is good",
        f"{summary['parameters']['haze']['value']:.3f}",
        "uniform; low 0; high 10",
        "fixed at 0.5",
        "states no errors",
        hashlib.sha256(stored.read_bytes()).hexdigest(),
        "--without=lines --fix=temperature",
        "10.3847/1538-4365/ac36d3",
        "simulated",
    ):
        assert expected in page.text
    assert "emcee" not in page.text

    with pytest.raises(SystemExit):
        main([*words, "--overwrite", "--no-plots"])
    assert not (out / "report.html").exists()

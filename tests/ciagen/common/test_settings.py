from typing import Literal

import pytest
from pydantic import BaseModel, ConfigDict

from ciagen.common.errors import DataWarning, InputError
from ciagen.common.text.settings import load_toml


class Prior(BaseModel):
    model_config = ConfigDict(extra="forbid")
    shape: Literal["normal", "uniform"] = "normal"
    sigma: float


class Run(BaseModel):
    model_config = ConfigDict(extra="forbid")
    name: str = ""
    priors: dict[str, Prior] | None = None


CLEAN = 'name = "équateur"\n\n[priors.haze]\nshape = "normal"\nsigma = 0.5\n'


def load(tmp_path, content, encoding="utf-8"):
    (tmp_path / "run.toml").write_bytes(content.encode(encoding))
    return load_toml(tmp_path / "run.toml", Run, format_version=1)


def test_encodings(tmp_path):
    expected = Run(name="équateur", priors={"haze": Prior(sigma=0.5)})
    assert load(tmp_path, CLEAN, "utf-8-sig") == load(tmp_path, CLEAN, "utf-16") == expected
    with pytest.warns(DataWarning, match="Windows-1252"):
        assert load(tmp_path, CLEAN, "cp1252") == expected


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("name", "nmae", "line 1: .*Did you mean 'name'"),
        ("sigma", "sigam", r"line 5: in \[priors.haze\].*Did you mean 'sigma'"),
        ("normal", "norml", "line 4: .*Did you mean 'normal'"),
        ("0.5", '"wide"', "line 5: priors.haze.sigma = 'wide'"),
        ("0.5", "0,5", "line 5: .*not valid TOML"),
        ("sigma = 0.5", "", "priors.haze.sigma is missing"),
        ("name", "format_version = 2\nname", "Upgrade"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, complaint):
    with pytest.raises(InputError, match=complaint):
        load(tmp_path, CLEAN.replace(old, new))

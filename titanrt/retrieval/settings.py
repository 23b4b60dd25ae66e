"""Everything that a user can choose about a fit, from keywords or from a TOML file."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator

from ciagen.common.errors import unknown_name
from ciagen.common.files import PathLike
from ciagen.common.text.settings import load_toml, validate
from titanrt.retrieval.priors.distributions import Prior, Validated

FORMAT_VERSION = 1
PRIOR_KINDS = ("fixed", "free", "normal", "lognormal", "uniform", "complement", "profile")

Interval = tuple[NonNegativeFloat, NonNegativeFloat]


class Settings(Validated):
    """docs/fitting.md describes each key."""

    range: Interval = (55.0, 545.0)
    masks: tuple[Interval, ...] = ()
    degrade: NonNegativeFloat = 15.5
    line_shape: str = Field(default="hamming", min_length=1)

    use_scatter: bool = True
    noise_scale: PositiveFloat = 1.0
    correlation: Literal["auto", "line-shape", "none"] = "auto"
    calibration_error: float = Field(default=0.0, ge=0, lt=1)
    model_error: NonNegativeFloat = 0.05

    parameters: dict[str, Prior] = Field(default_factory=dict)

    seed: int = Field(default=0, ge=0)
    walkers: int = Field(default=32, ge=8, le=4096)
    effective_samples: int = Field(default=1000, ge=1, le=1_000_000)
    max_steps: int = Field(default=20_000, ge=1)

    @field_validator("range", "masks")
    @classmethod
    def _ascending(cls, value: Any) -> Any:
        for low, high in value if not value or isinstance(value[0], tuple) else [value]:
            if low >= high:
                raise ValueError(f"{low:g} to {high:g} cm-1 is empty; give the lower wavenumber first")
        return value

    @field_validator("parameters", mode="before")
    @classmethod
    def _spelt_out(cls, parameters: Any) -> Any:
        if not isinstance(parameters, Mapping):
            return parameters
        return {name: _spell_out(name, prior) for name, prior in parameters.items()}


def _spell_out(name: str, prior: Any) -> Any:
    """A bare number fixes a parameter, and a bare word is a prior with its defaults."""
    if isinstance(prior, bool):
        prior = "free" if prior else "fixed"
    if isinstance(prior, numbers.Real):
        return {"prior": "fixed", "value": float(prior)}
    if isinstance(prior, str):
        prior = {"prior": prior}
    if not isinstance(prior, Mapping):
        return prior
    if "prior" not in prior and name != "temperature":
        raise ValueError(f'{name} needs a kind of prior, such as prior = "normal"')
    kind = str(prior.get("prior", "profile"))
    if kind.lower() not in PRIOR_KINDS:
        raise ValueError(f"{name} has an {unknown_name('prior', kind, PRIOR_KINDS)}")
    return {**prior, "prior": kind.lower()}


def read_settings(config: PathLike | None, options: Mapping[str, Any]) -> Settings:
    """The settings of a TOML file, with options laid over them; their parameters add to the file's."""
    stored = Settings() if config is None else load_toml(config, Settings, FORMAT_VERSION)
    given = validate(Settings, options)
    changes = {name: getattr(given, name) for name in given.model_fields_set}
    return stored.model_copy(update={**changes, "parameters": {**stored.parameters, **given.parameters}})

"""TOML files checked against pydantic models, with complaints that name the line and suggest a key."""

from __future__ import annotations

import re
import tomllib
import typing
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ciagen.common.errors import DataWarning, InputError, unknown_name
from ciagen.common.files import PathLike
from ciagen.common.text.lines import excerpt, has_legacy_text, read_text

MAX_SETTINGS_BYTES = 4 * 2**20

Settings = TypeVar("Settings", bound=BaseModel)


def read_toml(path: PathLike) -> dict[str, Any]:
    """The content of a TOML file, in any encoding that an editor may have chosen."""
    content = read_text(path, MAX_SETTINGS_BYTES)
    if has_legacy_text(path):
        note = (
            f"{path}: is not UTF-8, and is read as Windows-1252. If a name comes out wrong, save it as UTF-8."
        )
        warnings.warn(note, DataWarning, stacklevel=2)
    try:
        return tomllib.loads(content)
    except RecursionError:
        raise InputError("is nested too deeply to be a settings file.", path) from None
    except ValueError as error:
        place = re.search(r" \(at line (\d+), column \d+\)", str(error))
        line = int(place[1]) if place else content.rstrip().count("\n") + 1
        problem = str(error).replace(place[0], "") if place else str(error)
        found = excerpt(content.split("\n")[line - 1])
        remedy = 'Write text in straight "quotes", decimals with a point, and true or false in lower case.'
        raise InputError(f"{found} is not valid TOML ({problem}). {remedy}", path, line) from None


def check_format_version(content: Mapping[str, Any], newest: int, path: PathLike) -> None:
    """Refuse a file from a later release. One that states no version counts as current."""
    found = content.get("format_version", newest)
    if not isinstance(found, int):
        raise InputError(f"has format_version {found!r}. Write a whole number, with no quotes.", path)
    if found > newest:
        raise InputError(
            f"has format_version {found}, but this release reads up to {newest}. Upgrade titanrt.", path
        )


def load_toml(path: PathLike, model: type[Settings], format_version: int | None = None) -> Settings:
    """Read and validate a file. Give ``format_version``, the newest understood, to refuse later ones."""
    content = read_toml(path)
    if format_version is not None:
        check_format_version(content, format_version, path)
        if "format_version" not in model.model_fields:
            content.pop("format_version", None)
    return validate(model, content, path)


def validate(model: type[Settings], content: Mapping[str, Any], path: PathLike | None = None) -> Settings:
    """Build a model, which should forbid extra keys, and turn its first complaint into an InputError."""
    try:
        return model.model_validate(content)
    except ValidationError as failure:
        # A misspelt key is also a missing one, and the misspelling is the more useful report.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    keys = _keys_in(content, error["loc"], error["type"] == "missing")
    dotted = ".".join(keys)
    if error["type"] == "extra_forbidden":
        message = unknown_name("key", keys[-1], _known_keys(model, keys[:-1]))
        message = f"in [{'.'.join(keys[:-1])}], {message}" if len(keys) > 1 else message
    elif error["type"] == "missing":
        message = f"the key {dotted} is missing."
    elif error["type"] == "literal_error" and isinstance(error["input"], str):
        choices = re.findall(r"'([^']*)'", str(error.get("ctx", {}).get("expected")))
        message = unknown_name(dotted, error["input"], choices)
    else:
        reason = error["msg"].removeprefix("Value error, ").rstrip(".")
        value = "" if isinstance(error["input"], Mapping) else f" = {excerpt(str(error['input']))}"
        message = f"{dotted}{value}: {reason}." if dotted else f"{reason}."
    raise InputError(message, path, _line_of(keys, path) if path else None)


def _keys_in(content: Any, location: Sequence[str | int], missing: bool) -> list[str]:
    """The user's keys in pydantic's location, which also names list positions and members of unions."""
    keys = []
    for part in location:
        if isinstance(content, Mapping) and part in content:
            keys.append(str(part))
            content = content[part]
        elif isinstance(content, list) and isinstance(part, int) and part < len(content):
            content = content[part]
    return [*keys, str(location[-1])] if missing else keys


def _known_keys(annotation: Any, keys: Sequence[str]) -> list[str]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = {field.alias or name: field.annotation for name, field in annotation.model_fields.items()}
        return _known_keys(fields.get(keys[0]), keys[1:]) if keys else list(fields)
    arguments = typing.get_args(annotation)
    if typing.get_origin(annotation) in (dict, Mapping):
        return _known_keys(arguments[1], keys[1:])
    return [key for argument in arguments for key in _known_keys(argument, keys)]


def _line_of(keys: Sequence[str], path: PathLike) -> int | None:
    """The line of the last key, found by looking for each key from where the one before it stood."""
    try:
        content = re.sub(r"#.*", "", read_text(path, MAX_SETTINGS_BYTES))
    except InputError:
        return None
    position = None
    for key in keys:
        pattern = re.compile(rf"(?<![\w-]){re.escape(key)}[\"']?\s*[=.\]]")
        if match := pattern.search(content, position or 0):
            position = match.start()
    return None if position is None else content.count("\n", 0, position) + 1

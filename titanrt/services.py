"""What objects ask of the layers above them, such as reading a file for ``Aerosol.with_table``.

Physics knows a service only by its name. The package's ``__init__`` says which function provides it.
"""

from __future__ import annotations

from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

PROVIDERS: dict[str, str] = {}  # "module:function", which is imported when first asked for


def service(name: str) -> Callable[..., Any]:
    return resolve_name(PROVIDERS[name])

"""How registries name their classes without importing them, which keeps commands quick to start."""

from pkgutil import resolve_name
from typing import Any


def load(path: str, package: str) -> Any:
    """The object at ``module:name``. A module that starts with a dot lies inside ``package``."""
    return resolve_name(package + path if path.startswith(".") else path)

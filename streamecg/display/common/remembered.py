"""Small things that are kept from one run to the next, in the user's settings folder."""

import json
from contextlib import suppress
from typing import Any

from streamecg.system.atomic_write import replacing
from streamecg.system.folders import user_settings

_FORMAT_VERSION = 1


def recall(name: str) -> dict[str, Any]:
    """They are conveniences, so what cannot be read or saved is passed over."""
    with suppress(OSError, ValueError, TypeError, KeyError):
        values = json.loads((user_settings() / f"{name}.json").read_text("utf-8"))
        if values["format_version"] <= _FORMAT_VERSION:
            return dict(values)
    return {}


def remember(name: str, values: dict[str, Any]) -> None:
    with suppress(OSError):
        user_settings().mkdir(parents=True, exist_ok=True)
        with replacing(user_settings() / f"{name}.json") as partial:
            partial.write_text(
                json.dumps({"format_version": _FORMAT_VERSION, **values}, indent=2), "utf-8"
            )

"""Reads a recording's participant and condition from its path, by the pattern of ``--names``."""

import re
from collections.abc import Collection
from pathlib import Path

from streamecg.core.errors import SettingsError
from streamecg.io.files.unpacked import inner_name

FIELDS = ("participant", "condition", "session", "task", "run")
_EXAMPLE = "Subject{participant}_{condition}"


def check_pattern(pattern: object) -> str:
    """Returns the pattern with forward slashes, and raises if it cannot be understood."""
    fields = re.findall(r"\{([^{}]*)\}", pattern) if isinstance(pattern, str) else []
    if (
        not isinstance(pattern, str)
        or not fields
        or re.search(r"[{}]", re.sub(r"\{[^{}]*\}", "", pattern))
    ):
        raise SettingsError(f"names is {pattern!r}; write it like {_EXAMPLE}.")
    if unknown := [field for field in fields if field not in FIELDS]:
        raise SettingsError(f"names has {{{unknown[0]}}}; use any of {', '.join(FIELDS)}.")
    if re.search(r"[}*][{*]", pattern):
        raise SettingsError(
            f"names is {pattern!r}, which has two fields with nothing between them; add their "
            "separator, such as _."
        )
    return pattern.strip().replace("\\", "/").removeprefix("./")


def _expression(pattern: str, repeat: str) -> str:
    """A field that comes again must have the same text."""
    expression, seen = "", set()
    for part in re.split(r"(\{\w+\}|\*)", pattern):
        if (field := part[1:-1]) in FIELDS and part == f"{{{field}}}":
            expression += f"(?P={field})" if field in seen else f"(?P<{field}>[^/]{repeat})"
            seen.add(field)
        else:
            expression += "[^/]*?" if part == "*" else re.escape(part)
    return f"(?:^|/){expression}$"


def _without_extension(path: Path) -> str:
    return path.absolute().with_name(Path(inner_name(path)).stem).as_posix()


def parts_of(pattern: str, path: Path) -> dict[str, str]:
    """The fields that the end of a path has. It is empty if the path does not fit, or with no pattern."""
    found = pattern and re.search(_expression(pattern, "+?"), _without_extension(path), re.I)
    return found.groupdict() if found else {}


def naming_warnings(pattern: str, path: Path) -> list[str]:
    """Warns of a path that does not fit the pattern, or that could be read in another way too."""
    if not pattern:
        return []
    if not (parts := parts_of(pattern, path)):
        return [f"Its name does not fit --names {pattern}, so nothing is taken from it."]
    other = re.search(_expression(pattern, "+"), _without_extension(path), re.I)
    if other and other.groupdict() != parts:
        read = " and ".join(f"{field} {text!r}" for field, text in parts.items())
        return [f"Its name fits --names in more than one way, and is read as {read}."]
    return []


def refuse_if_none_fits(pattern: str, paths: Collection[Path]) -> None:
    if pattern and paths and not any(parts_of(pattern, path) for path in paths):
        example = "/".join(
            _without_extension(next(iter(paths))).split("/")[-pattern.count("/") - 1 :]
        )
        raise SettingsError(
            f"No recording fits --names {pattern}. It must fit the end of a path without its "
            f"extension, such as {example}."
        )

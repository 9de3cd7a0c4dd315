"""Where a session's recording goes: a name by the user's pattern, which no file has yet."""

import itertools
import os
import re
from datetime import datetime
from pathlib import Path

from streamecg.core.errors import SettingsError
from streamecg.study.jobs.result_names import safe_stem
from streamecg.system.folders import typed_path

USUAL_PATTERN = "sub-{participant}_run-{run}"
FIELDS = "{participant}, {run}, {date} and {time}"


def own_pattern(folder: str, pattern: str, participant: str) -> str:
    """The whole path of one participant's recordings, in which the other fields are still open."""
    if not folder.strip():
        raise SettingsError("Choose a folder for the recordings.")
    if "{participant}" in pattern and not participant:
        raise SettingsError("Name the participant, because the file name contains the participant.")
    if "sub-{participant}" in pattern and not participant.isalnum():
        # A table takes the participant from there, and would take only the part before the sign.
        raise SettingsError(
            "After sub-, a participant's code may have only letters and digits, as in P07."
        )
    if unknown := set(re.findall(r"\{[^{}]*\}", pattern)) - set(re.findall(r"\{\w+\}", FIELDS)):
        raise SettingsError(f"The file name has {min(unknown)}; it may have {FIELDS}.")
    named = pattern.strip().replace("{participant}", safe_stem(participant))
    parts = [part.strip() for part in re.split(r"[/\\]", named)]
    if any(not part.strip(".") or safe_stem(part) != part for part in parts):
        raise SettingsError(
            f"Give a file name such as {USUAL_PATTERN}; a / in it makes a subfolder."
        )
    return str(typed_path(folder.strip()).joinpath(*parts).absolute())


def unused_path(pattern: str, now: datetime) -> Path:
    """Fills in a pattern to give a path that no file has.

    ``{run}`` becomes the lowest number that is free. Without ``{run}``, a number is added if need be.
    """
    dated = (
        pattern.removesuffix(".xdf")
        .replace("{date}", f"{now:%Y%m%d}")
        .replace("{time}", f"{now:%H%M%S}")
    )
    if "{run}" in dated:
        names = (dated.replace("{run}", f"{run:02}") for run in itertools.count(1))
    else:
        names = (f"{dated}_{run}" if run > 1 else dated for run in itertools.count(1))
    return next(Path(f"{name}.xdf") for name in names if not os.path.lexists(f"{name}.xdf"))


def claim_path(pattern: str) -> Path:
    """The path for a recording that begins now, with its folder made."""
    path = unused_path(pattern, datetime.now())
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SettingsError(
            f"Cannot make {path.parent}: {error.strerror}. Choose another folder."
        ) from None
    return path

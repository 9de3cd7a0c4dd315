"""Where a session's recording goes: a name by the user's pattern, which no file has yet."""

import itertools
import os
import re
from datetime import datetime
from pathlib import Path

from streamecg.core.errors import SettingsError
from streamecg.study.jobs.stems import safe_stem

USUAL_PATTERN = "sub-{participant}_run-{run}"
FIELDS = "{participant}, {run}, {date} and {time}"


def unused_path(folder: str, pattern: str, participant: str, now: datetime) -> Path:
    """``{run}`` is the lowest number that makes it new. With no ``{run}``, a number is added if need be."""
    if not folder.strip():
        raise SettingsError("Choose a folder for the recordings.")
    if "{participant}" in pattern and not participant:
        raise SettingsError("Name the participant, as the file's name has that in it.")
    if "sub-{participant}" in pattern and not participant.isalnum():
        # A table takes the participant from there, and would take only the part before the sign.
        raise SettingsError(
            "After sub-, a participant's code may have only letters and digits, as in P07."
        )
    values = {
        "participant": safe_stem(participant),
        "date": f"{now:%Y%m%d}",
        "time": f"{now:%H%M%S}",
    }
    if unknown := set(re.findall(r"\{([^{}]*)\}", pattern)) - {*values, "run"}:
        raise SettingsError(f"The file name has {{{min(unknown)}}}; it may have {FIELDS}.")
    parts = [part.strip() for part in re.split(r"[/\\]", pattern.strip().removesuffix(".xdf"))]
    if any(not part.strip(".") or safe_stem(part) != part for part in parts):
        raise SettingsError(
            f"Give a file name such as {USUAL_PATTERN}; a / in it makes a subfolder."
        )
    for run in itertools.count(1):
        values["run"] = f"{run:02}"
        name = re.sub(r"\{(\w+)\}", lambda found: values[found[1]], "/".join(parts))
        again = f"_{run}" if run > 1 and "{run}" not in pattern else ""
        path = Path(folder.strip()).expanduser().absolute() / f"{name}{again}.xdf"
        if not os.path.lexists(path):
            break
    return path

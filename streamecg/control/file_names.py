"""Names recordings as LabRecorder does, from its ``filename`` command."""

import os
import re
from datetime import datetime
from itertools import chain, count
from pathlib import Path

from streamecg.core.errors import SettingsError

# LabRecorder's defaults, but for the root, which is the current folder.
_DEFAULTS = {
    "root": "", "template": "", "participant": "P001", "session": "S001", "task": "Default",
    "run": "", "acquisition": "", "modality": "eeg",
}  # fmt: skip
_PLACEHOLDERS = {
    "p": "participant", "s": "session", "b": "task", "a": "acquisition", "m": "modality",
    "n": "run", "r": "run",
}  # fmt: skip
_FIELD = re.compile(r"\{\s*(\w+)\s*:([^{}]*)\}")
# No folder or file can have these in its name on every system.
_FORBIDDEN = re.compile(r'[\x00-\x1f<>:"|?*/\\]')
_SUFFIX = ".xdf"
_LONGEST_NAME = 200


class FileNames:
    """The fields that ``filename`` has set, which last until it sets them again."""

    def __init__(self) -> None:
        self._fields = dict(_DEFAULTS)
        self._is_used = self._was_refused = False

    @property
    def is_stale(self) -> bool:
        """Whether the name has served a recording, and the attempt to set the next one has failed."""
        return self._is_used and self._was_refused

    def change(self, text: str) -> None:
        """Sets the fields in ``{name:value} …``. If any is wrong, none is set."""
        self._was_refused = True
        fields = self._fields | _fields_in(text)
        _path_of(fields, 1)
        self._fields, self._is_used, self._was_refused = fields, False, False

    def note_refusal(self) -> None:
        """Notes a ``filename`` command that could not even be read."""
        self._was_refused = True

    def note_use(self) -> None:
        self._is_used, self._was_refused = True, self.is_stale

    def free_path(self, taken: list[Path]) -> Path:
        """The path for a recording that begins now. No file has it, and it is not among ``taken``.

        A run that was never set counts up until the name is free; otherwise a number is added. A name
        that ``is_stale`` would be the last participant's, so the date and time stand in for it.
        """
        first = _path_of(self._fields, 1)
        if self.is_stale:
            first = _root_of(self._fields) / f"unnamed-{datetime.now():%Y%m%d-%H%M%S}{_SUFFIX}"
        if not self.is_stale and first != _path_of(self._fields, 2):
            others = (_path_of(self._fields, run) for run in count(2))
        else:
            others = (first.with_stem(f"{first.stem}-{number}") for number in count(2))
        return next(p for p in chain([first], others) if not os.path.lexists(p) and p not in taken)


def _fields_in(text: str) -> dict[str, str]:
    fields = {name.lower(): value.strip() for name, value in _FIELD.findall(text)}
    if not fields or re.search("[{}]", _FIELD.sub("", text)):
        raise SettingsError(
            "filename takes fields in braces, as in filename {root:data} {participant:P07}."
        )
    for name, value in fields.items():
        if name not in _DEFAULTS:
            raise SettingsError(f"filename has no field {name!r}; use {', '.join(_DEFAULTS)}.")
        if name == "run" and not re.fullmatch("[0-9]{1,9}", value):
            raise SettingsError(f"run is {value!r}; give a whole number.")
        if sign := _FORBIDDEN.search(value) if name not in ("root", "template") else None:
            raise SettingsError(f"{name} has {sign[0]!r}, which a file name cannot; leave it out.")
    if not fields.get("root", "").isprintable():
        raise SettingsError("root has a control character; write each \\ twice in your script.")
    return fields | {n: fields[n].lower() for n in ("template", "modality") if n in fields}


def _root_of(fields: dict[str, str]) -> Path:
    return Path(os.path.expanduser(fields["root"])).absolute()


def _path_of(fields: dict[str, str], usual_run: int) -> Path:
    """Fills in the template, or else a BIDS name. ``usual_run`` serves if no run was set."""
    acquisition = "_acq-%a" if fields["acquisition"] else ""
    template = (
        fields["template"] or f"sub-%p/ses-%s/%m/sub-%p_ses-%s_task-%b{acquisition}_run-%r_%m"
    )
    values = fields | {"run": f"{int(fields['run'] or usual_run):03}"}
    filled = re.sub("%([psbamnr])", lambda found: values[_PLACEHOLDERS[found[1]]], template)
    named = filled.removesuffix(_SUFFIX) + _SUFFIX
    parts = [part for part in re.split(r"[/\\]", named) if part not in ("", ".")]
    for part in parts:
        if _FORBIDDEN.search(part) or part in ("..", _SUFFIX) or len(part.encode()) > _LONGEST_NAME:
            raise SettingsError(
                f"The recording's name would have the part {part[:60]!r}; give a template that names "
                "a file below the root, such as %p/%b.xdf."
            )
    return _root_of(fields).joinpath(*parts)

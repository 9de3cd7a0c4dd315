"""The recordings and conditions of a study under review, and the export of its table and report."""

import subprocess
import tempfile
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from streamecg.core.errors import StreamEcgError
from streamecg.core.people import Person
from streamecg.io.files.config import load_config, save_config
from streamecg.io.files.reading import is_cached
from streamecg.io.files.recording import ReadOptions
from streamecg.settings import Settings
from streamecg.study.corrections.store import CorrectionStore
from streamecg.study.design import Design, as_values, design_from
from streamecg.study.jobs.inputs import gather, is_our_table
from streamecg.study.jobs.result_names import own_stem
from streamecg.study.named_people import select_in_each
from streamecg.study.own_settings import settings_for
from streamecg.study.people import Selection, open_person
from streamecg.study.review.analysis import Analysis
from streamecg.system.child_process import OWN_GROUP, module_command
from streamecg.system.folders import typed_path

DESIGN_FILE = "streamecg-study.toml"
# As in sub-01/ses-1/beh/.
_DEEPEST = 3


class ReviewOptions(NamedTuple):
    """The options with which ``view`` was called.

    ``target`` is a file or a folder, ``named`` are the settings that the user gave, and ``study`` has
    any conditions that they gave. ``people`` are those of ``--person``.
    """

    target: str
    reading: ReadOptions = ReadOptions()
    settings: Settings = Settings(mode="precise")
    out: Path | None = None
    named: Collection[str] = ()
    study: Mapping[str, Any] = {}
    people: Sequence[Person] = ()


class Item(NamedTuple):
    """One recording. ``name`` is what the table calls its file, which may be split into selections."""

    path: Path
    name: str
    selection: Selection = Selection()

    def __str__(self) -> str:
        return f"{self.name}: {self.selection.title}" if self.selection.title else self.name


class Study:
    """The recordings under review, whose conditions are kept in ``design_file``. Raises if there are none."""

    def __init__(self, options: ReviewOptions) -> None:
        self.options = options
        names, errors = gather([options.target])
        if errors:
            raise errors[options.target]
        self.items = [Item(path, name) for path, name in names.items()]
        found = select_in_each(names, options.people, options.reading, options.settings)
        self._unreadable = {path: e for path, e in found.items() if isinstance(e, StreamEcgError)}
        for item in [*self.items]:
            if isinstance(selections := found.get(item.path), list):
                self.split(item, selections)
        self.is_folder = (
            self.items[0].name != options.target and typed_path(options.target).is_dir()
        )
        self.home = typed_path(options.target) if self.is_folder else self._home_of(self.items[0])
        # A recording may lie in a subfolder of its study.
        above = () if self.is_folder else self.home.resolve().parents[:_DEEPEST]
        paths = [
            folder / DESIGN_FILE for folder in (*filter(None, [options.out]), self.home, *above)
        ]
        self._saved = next(filter(Path.is_file, paths), paths[0])
        self.design_file = paths[0] if options.out else self._saved
        self.design, self._seen = design_from(options.study), None if options.study else b""
        self.follow_design_file()

    def follow_design_file(self) -> bool:
        """Takes the saved conditions if they are new, as from another window; raises if they are wrong."""
        if (
            self._seen is None
            or not self._saved.is_file()
            or self._saved.read_bytes() == self._seen
        ):
            return False
        self._seen = self._saved.read_bytes()
        self.design = design_from(load_config(self._saved, Settings()).study)
        return True

    @property
    def results_folder(self) -> Path:
        """Where to export, unless the user says otherwise. It is apart from the recordings."""
        home = self.home.resolve()
        name = home.name if self.is_folder else own_stem(self.items[0].path)
        return self.options.out or (home.parent if self.is_folder else home) / f"{name}-results"

    def change_design(self, design: Design) -> None:
        """Sets and saves the design.

        Raises if it is wrong, and OSError if it holds now but could not be saved.
        """
        self.design = design_from(values := as_values(design))
        self.design_file.parent.mkdir(parents=True, exist_ok=True)
        save_config(self.design_file, values)
        self._saved, self._seen = self.design_file, self.design_file.read_bytes()

    def split(self, item: Item, selections: Collection[Selection]) -> None:
        """Puts an item for each person in the place of a file that holds several people."""
        if item in self.items:
            at = self.items.index(item)
            self.items[at : at + 1] = [item._replace(selection=one) for one in selections]

    def open(self, item: Item, scratch: Path, **changes: Any) -> tuple[Analysis, CorrectionStore]:
        """Returns a recording's analysis, not yet started, and its corrections.

        ``changes`` are applied to its settings."""
        options = self.options
        if item.path in self._unreadable:
            raise self._unreadable[item.path]
        reading = item.selection.reading(options.reading)
        recording = open_person(item.path, reading, options.settings, item.selection, splits=True)
        store = CorrectionStore(
            recording, item.path, reading.stream or "", options.out, self._home_of(item)
        )
        settings = settings_for(recording, options.settings, options.named, store.own)
        return Analysis(recording, settings.changed(changes), scratch), store

    def _home_of(self, item: Item) -> Path:
        """Returns the folder for a recording's corrections. They are never kept in the cache."""
        return Path() if is_cached(self.options.target) else item.path.parent


def _as_value(person: Person) -> str | dict[str, Any]:
    """Where a person's signal is, as a settings file says it. It is empty if they have only a name."""
    forms = {"channels": person.channels, "stream": person.stream, "device": person.device}
    return person.what or {form: value for form, value in forms.items() if value}


class Export:
    """Runs ``process`` to make a study's table and report.

    It starts at once, and goes on if the window is closed. Raises if ``folder`` cannot be written.

    The settings go beside the table, so that a command can make it again.
    """

    def __init__(self, study: Study, folder: Path) -> None:
        options, config = study.options, folder / "table-settings.toml"
        self.table, self.report = folder / "table.csv", folder / "table-report.html"
        named = {
            name: value
            for name, value in options.settings.as_dict().items()
            if name in options.named
        }
        if Path(options.settings.model).is_file():
            named["model"] = str(Path(options.settings.model).absolute())
        if self.table.exists() and not is_our_table(self.table):
            raise StreamEcgError(
                f"{self.table} was not written by streamecg, so it is not replaced; choose another folder."
            )
        folder.mkdir(parents=True, exist_ok=True)
        stated = {person.name: _as_value(person) for person in options.people}
        # A settings file cannot choose a recording's people by their names alone.
        is_typed = not all(stated.values())
        if stated and not is_typed:
            named["person"] = stated
        save_config(config, named | as_values(study.design))
        words = [
            "process",
            f"--out={folder}",
            f"--table={self.table}",
            f"--config={config}",
            "--overwrite",
        ]
        for name, what in stated.items() if is_typed else ():
            words.append(f"--person={name}={what}" if what else f"--person={name}")
        for name, value in asdict(options.reading).items():
            flag = f"--{name.replace('_', '-')}"
            words += [flag] if value is True else [f"{flag}={value}"] if value else []
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._before = self._written()
        self._process = subprocess.Popen(
            [*module_command("streamecg"), *words, "--", options.target],
            stdin=subprocess.DEVNULL, stdout=self._log, stderr=self._log, **OWN_GROUP,
        )  # fmt: skip

    @property
    def is_done(self) -> bool:
        return self._process.poll() is not None

    @property
    def has_table(self) -> bool:
        """Whether the table is this export's, and no earlier one."""
        return self._written() != self._before

    def errors(self) -> list[str]:
        """Returns why inputs failed, or why all did, once the export is done."""
        with self._log as log:
            log.seek(0)
            lines = log.read().decode(errors="replace").splitlines()
        said = [line.partition("Error: ")[2] for line in lines if "Error: " in line]
        return said or (["It ended early; try again."] if self._process.returncode else [])

    def _written(self) -> int | None:
        return self.table.stat().st_mtime_ns if self.table.is_file() else None

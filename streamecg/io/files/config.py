"""Reads and writes settings as TOML."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from streamecg.core.errors import SettingsError
from streamecg.core.people import Person, parse_people
from streamecg.io.files.delimited import open_text_file
from streamecg.settings import Settings
from streamecg.system.atomic_write import replacing

FORMAT_VERSION = 1


# These say how a study is cut up. ``process`` and ``view`` read them.
STUDY_KEYS = ("condition", "epoch", "response", "response_window", "names")


class Config(NamedTuple):
    """The contents of a settings file.

    ``named`` are the settings that the file gives, and ``study`` has its ``STUDY_KEYS``. Each of the
    ``people`` gets a pipeline of their own, so the ``person`` of ``settings`` is empty.
    """

    settings: Settings
    named: frozenset[str]
    study: dict[str, Any]
    people: tuple[Person, ...] = ()


def load_config(path: Path, defaults: Settings) -> Config:
    """Reads a settings file over ``defaults``. A model that lies beside the file is found there."""
    try:
        with open_text_file(path, "Give --config a TOML file.") as file:
            values = tomllib.loads(file.read(1 << 20).replace("\xa0", " ").rstrip("\x1a"))
        version = values.pop("version", FORMAT_VERSION)
        if isinstance(version, str):
            raise SettingsError(
                f"version is the text {version!r}; write version = 1, with no quotes."
            )
        if version != FORMAT_VERSION:
            raise SettingsError(f"version is {version!r}; this streamecg reads 1. Upgrade it.")
        if "\ufffd" in repr(values):
            raise SettingsError("some characters cannot be read; save the file as UTF-8.")
        names = {spelt: spelt.strip().lower().replace("-", "_") for spelt in values}
        study = {name: values.pop(spelt) for spelt, name in names.items() if name in STUDY_KEYS}
        given = [values.pop(spelt) for spelt, name in names.items() if name == "person"]
        people = parse_people(given[0] if given else ())
        settings = defaults.changed(values)
    except OSError as error:
        raise SettingsError(f"Cannot read {path}: {error.strerror}. Check --config.") from None
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(
            f'{path} is not valid TOML: {error}. Write lines such as mode = "live", with '
            "straight quotes and decimal points."
        ) from None
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None
    beside = path.parent / settings.model
    if beside.suffix and beside.is_file():
        settings = settings.changed({"model": beside})
    return Config(settings, frozenset(names.values()) - {"person"}, study, people)


def save_config(path: Path, values: Mapping[str, Any]) -> None:
    """Writes a settings file. ``values`` are settings, or any of ``STUDY_KEYS``."""
    import tomli_w

    with replacing(path) as partial:
        partial.write_text(tomli_w.dumps({"version": FORMAT_VERSION, **values}), "utf-8")


def save_settings(path: Path, settings: Settings) -> None:
    """Writes the settings without the person, so that the file serves for anyone."""
    save_config(
        path, {name: value for name, value in settings.as_dict().items() if name != "person"}
    )

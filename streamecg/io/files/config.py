"""Settings as TOML."""

import tomllib
from pathlib import Path

from streamecg.core.errors import SettingsError
from streamecg.io.files.decoding import open_text_file
from streamecg.settings import Settings
from streamecg.system.atomic_write import replacing

FORMAT_VERSION = 1


def load_settings(path: Path, defaults: Settings) -> Settings:
    """``defaults`` with a file's values. A model that lies beside the file is found there."""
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
    return settings.changed({"model": beside}) if beside.suffix and beside.is_file() else settings


def save_settings(path: Path, settings: Settings) -> None:
    import tomli_w

    with replacing(path) as partial:
        partial.write_text(
            tomli_w.dumps({"version": FORMAT_VERSION, **settings.as_dict()}), "utf-8"
        )

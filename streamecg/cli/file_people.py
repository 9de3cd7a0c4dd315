"""``--person`` for the commands that read files."""

from typing import Any

from streamecg.cli import options
from streamecg.core.people import parse_people
from streamecg.io.files.config import Config


def config_for_files(given: dict[str, Any], **defaults: Any) -> Config:
    """Takes the pipeline's options out of ``given``. A name alone chooses one of a recording's people."""
    typed = parse_people(given["person"], allows_names=True)
    given["person"] = ()
    config = options.config_from(given, **defaults)
    return config._replace(people=typed or config.people)

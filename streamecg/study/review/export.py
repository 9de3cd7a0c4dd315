"""Makes the table and the report of a study under review, by running ``process`` itself."""

import subprocess
import tempfile
from dataclasses import asdict
from pathlib import Path

from streamecg.core.errors import StreamEcgError
from streamecg.io.files.config import save_config
from streamecg.study.design import as_values
from streamecg.study.jobs.inputs import is_our_table
from streamecg.study.review.study import Study
from streamecg.system.child_process import OWN_GROUP, module_command


class Export:
    """Starts at once, and goes on if the window is closed. Raises if ``folder`` cannot be written.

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
                f"{self.table} is none of our tables, and stays; choose another folder."
            )
        folder.mkdir(parents=True, exist_ok=True)
        save_config(config, named | as_values(study.design))
        words = [
            "process",
            f"--out={folder}",
            f"--table={self.table}",
            f"--config={config}",
            "--overwrite",
        ]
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
        """Once it is done: why inputs failed, or why all did."""
        with self._log as log:
            log.seek(0)
            lines = log.read().decode(errors="replace").splitlines()
        said = [line.partition("Error: ")[2] for line in lines if "Error: " in line]
        return said or (["It ended early; try again."] if self._process.returncode else [])

    def _written(self) -> int | None:
        return self.table.stat().st_mtime_ns if self.table.is_file() else None

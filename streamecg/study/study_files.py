"""The two files that a call of ``process`` makes of all its recordings: the table and the report."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.io.files.protection import refuse_to_replace_inputs
from streamecg.io.files.text.writer import write_rows
from streamecg.study.corrections.edit_file import ENDING
from streamecg.study.design import Design
from streamecg.study.jobs.planning import Job, Outcome
from streamecg.study.jobs.result_names import SUMMARY, owners
from streamecg.study.report.document import is_our_report, write_report
from streamecg.study.table import Entry, columns_of, table_rows
from streamecg.system.atomic_write import replacing


class StudyFiles:
    """Writes the table and the report of one call.

    A report that is not named lies beside the table, or with ``plot`` alone, in ``out``.

    The caller adds the stems of its results to ``stems``.
    """

    def __init__(
        self, table: Path | None, report: Path | None, out: Path, *, plot: bool, overwrite: bool
    ) -> None:
        self._named = {
            option: path for option, path in (("--table", table), ("--report", report)) if path
        }
        self._table, self._overwrite, self._kept = table, overwrite, None
        usual = (
            table.with_name(f"{table.stem}-report.html")
            if table
            else out / "report.html"
            if plot
            else None
        )
        # A report that nobody asked for by name is no reason to refuse the call.
        if not report and usual and usual.exists() and not (overwrite and is_our_report(usual)):
            self._kept, usual = usual, None
        self.report, self._out = report or usual, out
        self.stems: set[str] = set()

    @property
    def is_wanted(self) -> bool:
        return bool(self._table or self.report)

    def check(self, jobs: Sequence[Job], inputs: Collection[Path]) -> None:
        """Raises if the table or the report cannot be written.

        Call it before the work, so that none is wasted.
        """
        if len({path.resolve() for path in self._named.values()}) < len(self._named):
            raise SettingsError("--table and --report name the same file; choose another for one.")
        for option, path in self._named.items():
            refuse_to_replace_inputs([path], inputs)
            is_a_result = any(
                job.stem in owners(path.name) and job.out.resolve() == path.resolve().parent
                for job in jobs
            )
            if is_a_result or path.name.endswith(ENDING):
                raise SettingsError(
                    f"{path} is the name of another result; choose another {option}."
                )
            if path.exists() and not self._overwrite:
                raise StreamEcgError(f"{path} exists; add --overwrite, or choose another {option}.")
            path.parent.mkdir(parents=True, exist_ok=True)

    def _other_results(self) -> list[str]:
        stems = {path.name.removesuffix(SUMMARY) for path in self._out.glob(f"*{SUMMARY}")}
        return [f"{stem}-*" for stem in sorted(stems - self.stems)]

    def write(self, entries: Sequence[Entry], design: Design) -> Iterator[str]:
        """Writes the table and the report, and yields the messages for the user."""
        failures = sum(isinstance(entry.outcome, StreamEcgError) for entry in entries)
        if failures == len(entries):
            if any(path.exists() for path in filter(None, (self._table, self.report))):
                yield "Every input failed, so the earlier table and report are left as they were."
                return
            if not self._named:  # it would stand in the next run's way
                return
        if self._table:
            with replacing(self._table) as partial:
                rows = [*table_rows(entries, design)]
                write_rows(partial, columns_of(rows), rows)
            warned = sum(
                isinstance(entry.outcome, Outcome) and bool(entry.outcome.warnings)
                for entry in entries
            )
            message = f"{self._table}: {len(rows)} rows"
            if failures:
                message += f"; {failures} inputs failed, and their rows say why"
            if warned:
                message += f"; {warned} recordings have a note"
            yield message
        if self._table and (others := self._other_results()):
            yield f"{self._out} also has results that are not in this table: {', '.join(others[:8])}."
        if self.report:
            self.report.parent.mkdir(parents=True, exist_ok=True)
            write_report(self.report, entries, design)
            yield f"{self.report}: the report; look through it before you trust the numbers"
        elif self._kept:
            yield f"{self._kept} is left as it was; for a new report, add --overwrite or --report F.html."

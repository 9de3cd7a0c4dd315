"""Finds the commands and examples in the docs and the help, and notes which ones a test runs."""

import re
from functools import cache
from pathlib import Path

import pytest

from streamecg.cli.main import streamecg

ROOT = Path(__file__).parents[2]
PAGES = {
    page.relative_to(ROOT).as_posix().removeprefix("docs/"): page.read_text("utf-8")
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")))
}
CLAIMED = set()

_PROGRAM = r"streamecg|(streamecg|python3?|py|pip|source|mkdocs|muselsl|\.ci/\S+) .*"
_OPTION = r"--[a-z-]+ .*"
_VALUE = r"(serial|polar|brainflow|physionet|test|white):\S+|auto,\w+|\w+\*|[a-z_]+=\S+"
_PYTHON = r'streamecg\.\w+\(.*|[A-Z]\w+\([\w, ]+=.*|\[?"\w+[=:].*'
_BOARD_LINE = r".*[ :,]512}?"
_EXAMPLE = re.compile("|".join((_PROGRAM, _OPTION, _VALUE, _PYTHON, _BOARD_LINE)))
# The first column of each of these tables holds examples.
_TABLES = {"studies.md": ("Rule", "`--person`"), "control.md": ("Command",)}
_PLACEHOLDER = re.compile(
    r"…|\bF\.[a-z]+|\b(ADDRESS|BOARD|COMMAND|DB|DEVICE|DIR|EVERY|FILE|HZ|KIND|LAMBDA|LOW|MU"
    r"|NAME(?!#)|PATTERN|PORT|PPM|STEPS|TARGET|TEXT|[ANX]|S(?!  ))\b"
)


def runs(*examples):
    """Gives the test each of these as ``example``. A tuple holds examples that run together."""
    for example in examples:
        CLAIMED.update([example] if isinstance(example, str) else example)
    return pytest.mark.parametrize("example", examples, ids=_short)


def _short(example):
    first = example if isinstance(example, str) else example[0]
    return re.sub(r"\W+", "-", first.removeprefix("streamecg ")).strip("-")[:50]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.S)


def shell_lines(page):
    lines = "".join(blocks(page, "(?:sh|bat)")).splitlines()
    return [re.sub(r" +#.*", "", line) for line in lines]


def first_cells(page, title):
    """The examples in the first column of the tables whose first title is this."""
    tables = re.findall(rf"^\| {title} \|.*\n((?:\|.*\n)+)", PAGES[page], re.M)
    cells = re.findall(r"^\| (.*?) \|", "".join(tables), re.M)
    return [*filter(_is_example, dict.fromkeys(re.findall(r"`(.*?)`", " ".join(cells))))]


def _choices():
    """Each value that a page offers for an option, as ``--mains 50|60|off`` offers three."""
    offers = [span.split(" ", 1) for page in PAGES for span in _spans(page) if _is_offer(span)]
    found = [f"{flag} {value}" for flag, values in offers for value in values.split("|")]
    return [*filter(_is_example, found)]


@cache
def examples():
    """All but the blocks of Python and TOML. A form with a placeholder is no example."""
    found = {*_choices(), *_in_help()}
    for page in PAGES:
        found.update(shell_lines(page))
        found.update(*(first_cells(page, title) for title in _TABLES.get(page, ())))
        spans = (span for span in _spans(page) if not _is_offer(span))
        found.update(span for span in spans if _EXAMPLE.fullmatch(span) and _is_example(span))
    return found


def _spans(page):
    """The inline code. Code that is a whole line is a signature in the reference."""
    prose = re.sub(r"```.*?```", "", PAGES[page], flags=re.S)
    if page == "reference.md":
        prose = re.sub(r"(?m)^`[^`]*`$", "", prose)
    for span in re.findall(r"`([^`]+)`", prose):
        span = " ".join(span.replace("\\|", "|").splitlines())
        first, _, rest = span.partition(" ")
        if rest.startswith("--") and first in streamecg.commands:
            yield f"streamecg {span}"
        elif rest.startswith("--") and first in ("live", "precise"):
            yield f"--mode {span}"
        else:
            yield span


def _is_offer(span):
    return span.startswith("--") and "|" in span


def _is_example(text):
    """A whole command may name its input FILE or NAME, as a test can make one of that name."""
    program, name, *words = *text.split(), ""
    if program != "streamecg" or name not in streamecg.commands:
        return not _PLACEHOLDER.search(text)
    words, params = words[:-1], streamecg.commands[name].params
    if all(word.startswith("--") for word in words):
        # The prose only names a command or an option if a value that it needs is missing.
        return not any(p.required or ({*p.opts} & {*words} and not p.is_flag) for p in params)
    return not re.search("…|DEVICE", text)


def _in_help():
    for command in streamecg.commands.values():
        yield from re.findall(r"For example: (.*)", command.help)
        yield from re.findall(r"\b(?:physionet|test):[\w/]+", command.help)
        for option in command.params:
            text = getattr(option, "help", None) or ""
            for values in re.findall(r"(?:as in|such as) (.+?)\.(?: |$)", text):
                yield from (f"{option.opts[0]} {value}" for value in values.split(" or "))
            yield from re.findall(r"\bauto,\w+", text)

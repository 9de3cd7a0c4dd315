"""Fails until each command and example in the docs and the help is run by a test, or excused here."""

import re
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from doc_examples import CLAIMED, PAGES, ROOT, examples, shell_lines

# The patterns of what no test can run, with the reasons.
NOT_RUN = {
    r'pip install (mne-lsl|(-e )?"\.\[(re)?train\]")': "It needs a package index.",
    r"python -m tools\.wheels": "It needs a package index.",
    r"py -m venv \.venv|\.venv\\Scripts\\activate|pip install \.": "It needs Windows itself.",
    r"muselsl stream|brainflow:muse_2:Muse-1A2B": "It needs a Muse, which we cannot simulate.",
    r"export STREAMECG_DATA=\S+|python -m tools\.data\.fetch": "It downloads the public recordings.",
    r"python -m tools\.(evaluations\.\w+( --studies)?|benchmarks)": (
        "It needs the public recordings, and takes minutes to hours."
    ),
    r'source \.venv/bin/activate|.*pip install -e "\.\[dev\]"|.* -m pytest -q tests/\w+|.*/ruff .*': (
        "It sets up or starts the checks themselves. CI runs a variant of it."
    ),
}
# What runs outside this folder: the file that runs it, and a text that shows this.
ELSEWHERE = {
    r"python3 -m venv .*(streamecg demo|pytest -q)": (
        ".ci/run",
        "grep '^python3 -m venv' README.md",
    ),
    r"mkdocs build -f tools/site/mkdocs\.yml": (".ci/run", "mkdocs build -f tools/site/mkdocs.yml"),
    "streamecg": ("tests/with_other_tools/test_study_by_hand.py", "started(env="),
    "streamecg compile": ("tests/conftest.py", '"streamecg", "compile"'),
    "streamecg view FILE": ("tests/test_how_to.py", "def test_review("),
}
# Tests take every block of these kinds from its page. Those of the reference are docstrings.
ALL_BLOCKS = {("api.md", "python"), ("tutorial.md", "python"), ("reference.md", "pycon")}
# Tests take only one block of these kinds.
ONE_BLOCK = {
    *((page, "toml") for page in ("commands.md", "studies.md", "how-to/people.md")),
    *(
        (f"how-to/{name}.md", "python")
        for name in ("canceller", "control", "eeg", "record", "replay", "spectra", "study")
    ),
}

for module in Path(__file__).parent.glob("test_*_examples.py"):
    import_module(module.stem)  # Its tests claim their examples as it loads.


def lines_of_the_how_to_tests():
    """Each of those tests fails unless it runs all the lines of its page."""
    names = re.findall(
        r"def test_(\w+)\(page\)", (ROOT / "tests/test_how_to.py").read_text("utf-8")
    )
    return {line for name in names for line in shell_lines(f"how-to/{name}.md")}


def is_part_of(example, line):
    """Options count as run if a command has them, and so does a command that only gets more."""
    can_be_part = example.startswith("--") or " --" in example
    return example == line or (can_be_part and f" {example} " in f" {line} ")


def matching(pattern):
    return {example for example in examples() if re.fullmatch(pattern, example)}


def test_every_example_is_run_or_excused():
    run = CLAIMED | lines_of_the_how_to_tests()
    left = examples().difference(*map(matching, NOT_RUN | ELSEWHERE))
    assert not {example for example in left if not any(is_part_of(example, line) for line in run)}


def test_no_test_or_excuse_outlives_its_example():
    assert not CLAIMED - examples()
    assert not [pattern for pattern in NOT_RUN | ELSEWHERE if not matching(pattern)]
    for file, text in ELSEWHERE.values():
        assert text in (ROOT / file).read_text("utf-8")


def test_the_tools_that_are_not_run_exist():
    modules = re.findall(r"python -m (tools\S+)", " ".join(examples()))
    assert len(modules) > 10 and not [name for name in modules if not find_spec(name)]


def test_every_other_block_is_run():
    """A block of text, or one with no language, is a formula or a diagram."""
    found = [
        (page, language)
        for page, text in PAGES.items()
        for language in re.findall(r"```(\w*)\n.*?```", text, re.S)
        if language not in ("", "text", "sh", "bat")
    ]
    assert sorted(block for block in found if block not in ALL_BLOCKS) == sorted(ONE_BLOCK)

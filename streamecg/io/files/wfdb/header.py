"""What is read from a WFDB header without the wfdb package: its files, and text that is not ASCII."""

from pathlib import Path

from streamecg.core.signal import decoded

ANNOTATORS = ("atr", "fqrs", "qrs", "ecg", "ann")


def listed_names(header_text: str) -> tuple[list[str], bool]:
    """The signal files or segments that a header lists, and whether they are segments."""
    lines = [line.split() for line in header_text.splitlines()]
    record, *names = [words[0] for words in lines if words and words[0][0] != "#"] or [""]
    return [name for name in dict.fromkeys(names) if name != "~"], "/" in record


def labels_and_units(header: Path) -> list[tuple[str, str]]:
    """Each signal's label and unit, or empty texts. wfdb drops all but ASCII, and so reads µV as V."""
    lines = [line.split(None, 8) for line in decoded(header.read_bytes()).splitlines()]
    signals = [[*words, *[""] * 9] for words in lines if words and words[0][0] != "#"][1:]
    return [(words[8].strip(), words[2].partition("/")[2]) for words in signals]


def record_files(header: Path, *, is_segment: bool = False) -> list[Path]:
    """The header, its signal files and segments, and its annotations."""
    if not header.is_file():
        return []
    names, has_segments = listed_names(header.read_text("latin-1"))
    files = [header, *(header.with_suffix(f".{annotator}") for annotator in ANNOTATORS)]
    for name in names:
        if has_segments and not is_segment:
            files += record_files(header.parent / f"{name}.hea", is_segment=True)
        else:
            files.append(header.parent / name)
    return files

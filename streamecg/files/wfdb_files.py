"""Which files a WFDB record consists of, going by its header alone."""

from pathlib import Path

ANNOTATORS = ("atr", "fqrs", "qrs", "ecg", "ann")


def listed_names(header_text: str) -> tuple[list[str], bool]:
    """The signal files or segments that a header lists, and whether they are segments."""
    lines = [line.split() for line in header_text.splitlines()]
    record, *names = [words[0] for words in lines if words and words[0][0] != "#"] or [""]
    return [name for name in dict.fromkeys(names) if name != "~"], "/" in record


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

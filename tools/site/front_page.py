"""A hook of MkDocs that makes the README the site's first page, with the page that it links to."""

from pathlib import Path

from mkdocs.structure.files import File

_ROOT = Path(__file__).parents[2]


def on_files(files, config):
    for name, source in (
        ("index.md", "README.md"),
        ("replay_data/README.md", "replay_data/README.md"),
    ):
        text = (_ROOT / source).read_text("utf-8").replace("](docs/", "](")
        files.append(File.generated(config, name, content=text))
    return files

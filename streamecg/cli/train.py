"""``streamecg train``: trains a beat classifier."""

from pathlib import Path
from typing import Any

import click

from streamecg.cli import options
from streamecg.core.errors import StreamEcgError


@click.command("train")
@click.argument("files", nargs=-1, required=True, metavar="RECORD…", callback=options.input_files)
@click.option(
    "--out",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="F.npz",
    help="The model, for --model.",
)
@click.option(
    "--recipe",
    type=click.Choice(["default", "paper"]),
    default="default",
    help="Classes and features.",
)
@click.option("--lead", metavar="A,B,…", help="Leads to learn from; by default the first two.")
@click.option(
    "--until", type=options.POSITIVE, metavar="S",
    help="Learn only the beats before this; with corrections, by default those up to the last.",
)  # fmt: skip
@click.option(
    "--corrections", type=click.Choice(["auto", "off"]), default="auto", show_default=True,
    help="Whether a recording's own are used, in place of its annotations.",
)  # fmt: skip
@click.option("--overwrite", is_flag=True, help="Replace an existing model.")
@options.reading
def command(
    files: tuple[str, ...], out: Path, recipe: str, corrections: str, overwrite: bool, **given: Any
) -> None:
    """Train a beat classifier on recordings that are corrected with view, or annotated."""
    if out.exists() and not overwrite:
        raise StreamEcgError(f"{out} exists; choose another name, or add --overwrite.")
    from tqdm import tqdm

    from streamecg.heart.labels.training import RECIPES, train
    from streamecg.io.files.companions import files_of
    from streamecg.io.files.protection import refuse_to_replace_inputs
    from streamecg.io.files.reading import locate
    from streamecg.study.corrections.search_path import SearchPath
    from streamecg.study.training_examples import examples_in

    paths, reading = [*map(locate, files)], options.reading_from(given)
    refuse_to_replace_inputs([out], [file for path in paths for file in files_of(path)])
    search_path, examples = SearchPath(out.parent) if corrections == "auto" else None, []
    for path in tqdm(paths, unit=" records", disable=None):
        own, notes = examples_in(path, reading, RECIPES[recipe], search_path=search_path, **given)
        examples += own
        for note in notes:
            tqdm.write(note)
    model = train(examples, RECIPES[recipe])
    model.save(out)
    click.echo(f"{out}: classes {', '.join(model.classes)}, {len(model.support)} support vectors.")
    if unseen := [name for name in RECIPES[recipe].classes if name not in model.classes]:
        click.echo(f"It has seen no {' or '.join(unseen)}, and will give such beats another label.")

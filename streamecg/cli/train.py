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
    help="The file for the trained model. Give it to --model later.",
)
@click.option(
    "--recipe",
    type=click.Choice(["default", "paper"]),
    default="default",
    help="Use our labels and features, or those of Mihandoost and Amirani's paper.",
)
@click.option(
    "--lead",
    metavar="A,B,…",
    help="The leads to learn from. Default: the corrected lead, or else the first two leads.",
)
@click.option(
    "--until", type=options.POSITIVE, metavar="S",
    help="Learn only from the beats before this second. With corrections, the default is the "
    "time of the last correction.",
)  # fmt: skip
@click.option(
    "--corrections", type=click.Choice(["auto", "off"]), default="auto", show_default=True,
    help="auto learns from a recording's corrections if it has any. off always learns from "
    "its annotations.",
)  # fmt: skip
@click.option("--overwrite", is_flag=True, help="Replace an existing model.")
@options.reading
def command(
    files: tuple[str, ...], out: Path, recipe: str, corrections: str, overwrite: bool, **given: Any
) -> None:
    """Train a model that labels beats.

    It learns from the corrections that you made with 'streamecg view', or from WFDB annotations.
    """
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
        click.echo(
            f"The model has seen no {' or '.join(unseen)} beats, and will give such beats another label."
        )

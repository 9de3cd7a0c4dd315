"""``streamecg train``: trains a beat classifier."""

from pathlib import Path

import click

from streamecg.core.errors import StreamEcgError


@click.command("train")
@click.argument("files", nargs=-1, required=True, metavar="RECORD…")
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
@click.option("--overwrite", is_flag=True, help="Replace an existing model.")
def command(
    files: tuple[str, ...], out: Path, recipe: str, lead: str | None, overwrite: bool
) -> None:
    """Train a beat classifier on records whose beats are annotated with WFDB symbols."""
    if out.exists() and not overwrite:
        raise StreamEcgError(f"{out} exists; choose another name, or add --overwrite.")
    from tqdm import tqdm

    from streamecg.heart.labels.training import RECIPES, train
    from streamecg.io.files.companions import files_of
    from streamecg.io.files.protection import refuse_to_replace_inputs
    from streamecg.io.files.reading import locate
    from streamecg.study.training_examples import examples_in

    refuse_to_replace_inputs([out], [file for name in files for file in files_of(locate(name))])
    examples = [
        part
        for name in tqdm(files, unit=" records", disable=None)
        for part in examples_in(name, RECIPES[recipe], lead)
    ]
    model = train(examples, RECIPES[recipe])
    model.save(out)
    click.echo(f"{out}: classes {', '.join(model.classes)}, {len(model.support)} support vectors.")

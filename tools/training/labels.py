"""Trains both shipped beat classifiers, as 'streamecg train' would.

python -m tools.training.labels
"""

from streamecg.batch.examples import examples_in
from streamecg.labels.model import SHIPPED
from streamecg.labels.training import RECIPES, train
from tools import datasets


def training_examples():
    """For the default model both leads of every record; for the paper's, lead 0 of DS1."""
    records = {name: examples_in(str(datasets.path(name))) for name in datasets.LABEL_TRAINING}
    return {
        "default": [lead for leads in records.values() for lead in leads],
        "paper": [leads[0] for name, leads in records.items() if name.startswith("mitdb")],
    }


if __name__ == "__main__":
    for name, examples in training_examples().items():
        model = train(examples, RECIPES[name])
        model.save(SHIPPED[name])
        print(f"{name}: {len(model.features)} features, {len(model.support)} support vectors")

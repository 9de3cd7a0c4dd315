import json
import subprocess

import edfio

from file_makers import edf_bytes
from helpers import invoke
from other_tools import program


def errors_in(dataset):
    command = [program("bids-validator-deno"), dataset, "--json"]
    report = json.loads(subprocess.run(command, capture_output=True, text=True).stdout)
    return {issue["code"] for issue in report["issues"]["issues"] if issue["severity"] == "error"}


def test_the_validator_accepts_bids_physio_and_not_the_released_names(tmp_path):
    source = tmp_path / "sub-01_task-rest.edf"
    source.write_bytes(edf_bytes(annotations=[edfio.EdfAnnotation(1, 2, "go")]))
    found = {}
    for format in ("bids-physio", "bids"):
        (dataset := tmp_path / format).mkdir()
        described = {"Name": "A study", "BIDSVersion": "1.10.0"}
        (dataset / "dataset_description.json").write_text(json.dumps(described))
        (dataset / ".bidsignore").write_text("*.csv\n*.txt\n*.qrs\n*.npz\n*-summary.json\n")
        invoke("process", source, "--out", dataset / "sub-01" / "beh", "--format", format)
        assert len([*dataset.rglob("*_events.tsv"), *dataset.rglob("*_physio.*")]) == 3
        found[format] = errors_in(dataset)
    assert not found["bids-physio"]
    assert found["bids"]

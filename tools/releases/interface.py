"""Describes what programs may rely on: the Python names, the flags and the outlets."""

import dataclasses
import inspect
import json
import signal
import subprocess
import sys
import time

import pylsl

import streamecg
import streamecg.plugins
from streamecg.cli.main import streamecg as command_line
from tools import reference

PIPELINE_MEMBERS = ("process", "flush", "reset", "delay", "vitals", "fetal_vitals", "info",
                    "clean_info", "settings")  # fmt: skip
ROWS_MEMBERS = ("times", "values", "fields", "units", "__getitem__", "__len__")
ALL_SPECTRA = "es,bessel,wvd,ehos,cwt,csd,coherence,stft"


def parameters(function):
    """Each parameter as [name, kind, default]."""
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def python_names():
    described = {}
    for name in {*streamecg.__all__, *streamecg.plugins.__all__} - {"__version__"}:
        value = reference.public(name)
        if isinstance(value, type) and issubclass(value, Exception):
            described[name] = {"bases": [base.__name__ for base in value.__mro__]}
        elif name == "Stage":
            described[name] = {"members": [m for m in vars(value) if not m.startswith("_")]}
        else:
            described[name] = {"parameters": parameters(value)}
        if hasattr(value, "_fields"):
            described[name]["tuple"] = list(value._fields)
    for name, members in reference.MEMBERS.items():
        for member in members:
            value = getattr(reference.public(name), member, None)
            described[f"{name}.{member}"] = (
                {"parameters": parameters(value)} if callable(value) else {}
            )
    pipeline = streamecg.Pipeline(streamecg.SignalInfo(250))
    described["Pipeline"]["members"] = [m for m in PIPELINE_MEMBERS if hasattr(pipeline, m)]
    rows = pipeline.flush().tracks["hrv"]
    described["Rows"]["members"] = [m for m in ROWS_MEMBERS if m in dir(rows)]
    described["synthetic_ecg"]["members"] = list(dataclasses.asdict(streamecg.synthetic_ecg(1)))
    return dict(sorted(described.items()))


def flags():
    """By command, then by flag: whether it takes a value, is required, and its choices."""
    return {
        name: {
            flag: {
                "is_flag": getattr(parameter, "is_flag", False),
                "required": parameter.required,
                "choices": list(getattr(parameter.type, "choices", ())),
            }
            for parameter in command.params
            for flag in parameter.opts
        }
        for name, command in {"": command_line, **command_line.commands}.items()
    }


def outlets(name):
    """The layouts of a run's outlets, by suffix, for a fetal source called ``name``."""
    info = pylsl.StreamInfo(name, "ECG", 2, 250, "float32", name)
    info.set_channel_labels(["Abdomen 1", "Abdomen 2"])
    info.set_channel_units(["uV", "uV"])
    source = pylsl.StreamOutlet(info)
    arguments = ["run", "--headless", "--stream", name, "--spectrum", ALL_SPECTRA, "--at", "50"]
    with subprocess.Popen([sys.executable, "-m", "streamecg", *arguments]) as run:
        try:
            while not source.have_consumers() and run.poll() is None:
                time.sleep(0.05)
            found = [s for s in pylsl.resolve_streams(2) if s.name().startswith(f"{name}-")]
            layouts = [_layout(pylsl.StreamInlet(stream).info(20)) for stream in found]
        finally:
            run.send_signal(signal.SIGTERM)
    layouts = json.loads(json.dumps(layouts).replace(name, "NAME"))
    return {layout["name"]: layout for layout in sorted(layouts, key=lambda layout: layout["name"])}


def _layout(info):
    facts = info.desc().child("streamecg")
    return {
        "name": info.name(),
        "id": info.source_id(),
        "type": info.type(),
        "rate": info.nominal_srate(),
        "format": info.channel_format(),
        "labels": ",".join(info.get_channel_labels()),
        "units": ",".join(unit or "" for unit in info.get_channel_units() or ()).strip(","),
        "facts": {fact: facts.child_value(fact) for fact in ("source", "speed", "delay")},
        "settings": ",".join(json.loads(facts.child_value("settings"))),
    }

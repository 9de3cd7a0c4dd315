"""The streamecg command, with one more line in each registry."""

from streamecg.io.files.formats import FORMATS, Format
from streamecg.io.sinks import SINKS, SinkKind
from streamecg.measures import MEASURES, MeasureKind

LINES = [
    (MEASURES, "cadence", MeasureKind("toy_measure:Cadence")),
    (SINKS, "log", SinkKind("toy_sink:Log", "FILE")),
    (
        FORMATS,
        "toy",
        Format(
            "Toy", (".toy",), b"TOY-FILE", "toy_format:read", "toy_format:write", ("-clean.toy",)
        ),
    ),
]

if __name__ == "__main__":
    for registry, name, entry in LINES:
        registry[name] = entry
    from streamecg.cli.main import main

    main()

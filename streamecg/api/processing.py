"""``process`` takes a whole signal, and returns all of its results."""

import os
import re
import sys
import warnings
from dataclasses import fields, replace
from typing import Any

from streamecg.core.errors import SettingsError
from streamecg.core.output import Output, join
from streamecg.core.people import Person, parse_people
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import as_block, as_columns
from streamecg.io.files.reading import (
    at_supported_rate,
    locate,
    with_trigger_markers,
)
from streamecg.io.files.recording import ReadOptions, Recording
from streamecg.measures.plugins import FAILED
from streamecg.pipeline.pipeline import Pipeline
from streamecg.settings import Settings
from streamecg.study.conditions import bad_stretches, read_markers
from streamecg.study.corrections.applying import with_corrections
from streamecg.study.corrections.own import OwnCorrections
from streamecg.study.corrections.search_path import SearchPath
from streamecg.study.feeding import outputs
from streamecg.study.named_people import select
from streamecg.study.own_settings import OWN_SETTINGS, settings_for
from streamecg.study.people import Selection, open_person

# Of a recording's notes, these are also warnings.
_CHANGED_RATE = re.compile("is resampled|replaces the file's")
_READING = [option.name for option in fields(ReadOptions)]


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def recording_of(source: Any, info: SignalInfo | float | None) -> Recording:
    """Makes a recording of an MNE ``Raw``, a pandas table or an array, and resamples it if need be."""
    # Neither library is loaded for this: whoever has such an object has loaded it.
    if "mne.io" in sys.modules and isinstance(source, sys.modules["mne.io"].BaseRaw):
        from streamecg.io.files.mne_reader import recording_of_raw

        recording = recording_of_raw(source)
        if info is not None and info != recording.info.fs:
            raise SettingsError("A Raw has its own rate and channels; leave out info.")
    elif type(source).__name__ in ("DataFrame", "Series") and not isinstance(info, SignalInfo):
        from streamecg.io.files.data_frame import recording_of_frame

        recording = recording_of_frame(source, ReadOptions(fs=info or source.attrs.get("fs")))
    else:
        recording = _recording_of_array(source, info)
    return at_supported_rate(with_trigger_markers(recording))


def _recording_of_array(samples: Any, info: SignalInfo | float | None) -> Recording:
    if info is None:
        raise SettingsError(
            "Give the samples' rate in Hz, as in process(samples, 250); or a path, an MNE Raw or a DataFrame."
        )
    try:
        block = (
            as_block(samples, info.channels)
            if isinstance(info, SignalInfo)
            else as_columns(samples)
        )
    except SettingsError:
        raise
    except (TypeError, ValueError):
        raise SettingsError(
            f"A {type(samples).__name__} like this is no array of numbers; pass one, a path, "
            "an MNE Raw or a DataFrame."
        ) from None
    if not isinstance(info, SignalInfo):
        info = SignalInfo(float(info), ("",) * block.shape[1])
    return Recording("array", info, len(block), lambda: iter([block]))


def process(samples: Any, info: SignalInfo | float | None = None, **options: Any) -> Output:
    """Cleans a whole recording, finds and labels its beats, and measures them.

    It gives the same results as the command ``streamecg process``. So it uses precise mode by default,
    resamples a signal above 8 kHz, and excludes stretches that are marked BAD. For a file, it also uses the
    saved corrections and the recorded settings.

    Parameters
    ----------
    samples : array, path, mne.io.Raw or pandas.DataFrame
        An array is (samples,) or (samples, channels), in any unit, with NaN for missing samples. A
        DataFrame's column names give labels and units, as in ``"II (mV)"``, and its times show the gaps.
    info : SignalInfo, float or None
        An array's description, or just its rate in Hz. A DataFrame needs a rate unless it has times.
    **options
        Any setting, and ``settings`` and ``stages`` as for ``Pipeline``. A path also takes the options of
        ``read``, and ``corrections="off"``. ``person`` chooses one person, as in ``"anna=ECG1"``, or
        ``"anna"`` if the recording names her.

    Returns
    -------
    Output

    Examples
    --------
    >>> out = streamecg.process("replay_data/healthy-synthetic.edf", measure="hrv")
    >>> out.clean.shape, len(out.beats)
    ((82500, 1), 367)
    >>> out = streamecg.process(streamecg.synthetic_ecg(30, 250, heart_rate=60).signal, 250)
    >>> print(round(out.beats[-1].hr))
    60
    """
    stages, given = options.pop("stages", ()), options.pop("settings", None)
    settings = given or Settings(mode="precise")
    person = _one_person(options.pop("person", None) or settings.person)
    of_file = [*_READING, "corrections"] if is_path(samples) else ["fs"] if info is None else []
    reading = {key: options.pop(key) for key in of_file if key in options}
    settings = settings.changed(options | {"person": ""})
    if is_path(samples):
        recording, own = _open(os.fspath(samples), info, reading, settings, person)
    else:
        recording, own = recording_of(samples, reading.get("fs", info)), None
        if person and (person.stream or person.device):
            raise SettingsError(
                f"These samples have no streams; give {person.name} channels alone."
            )
        recording.run_settings = {"person": person.with_channels().setting} if person else {}
    usual = Settings()
    stated = [name for name in OWN_SETTINGS if getattr(settings, name) != getattr(usual, name)]
    settings = settings_for(recording, settings, [*options, *stated], own)
    pipeline = Pipeline(recording.info, settings, stages=stages)
    markers, unread = read_markers(recording)
    corrected = with_corrections(
        recording, settings, own, bad_stretches(markers), is_required=False
    )
    if corrected.given:
        pipeline.use_beats(corrected.given)
    out = join([part for _, part in outputs(recording, pipeline)])
    failures = [str(event) for event in out.events if event.kind == FAILED]
    for text in [
        *(note for note in recording.notes if _CHANGED_RATE.search(note)),
        *unread,
        *corrected.warnings,
        *failures,
    ]:
        warnings.warn(text, stacklevel=2)
    return replace(
        out,
        info=pipeline.clean_info,
        markers=[marker[:3] for marker in markers],
        notes=[*recording.notes, *corrected.notes],
        models=pipeline.models,
        mne_header=recording.mne_header,
        _is_rereferenced=bool(pipeline.plan.table.new_reference),
    )


def _one_person(given: Any) -> Person | None:
    people = parse_people(given, allows_names=True)
    if len(people) > 1:
        raise SettingsError(
            "process gives one person's results; call it for each, or give them all to table."
        )
    return people[0] if people else None


def _open(
    name: str, info: Any, options: dict[str, Any], settings: Settings, person: Person | None
) -> tuple[Recording, OwnCorrections]:
    """Opens a file, for one ``person`` if they are named. ``options`` are those that concern the file."""
    if isinstance(info, SignalInfo):
        raise SettingsError("A file has its own channels; give process at most a rate beside it.")
    reading = ReadOptions(
        **{"fs": info} | {key: options.pop(key) for key in _READING if key in options}
    )
    path = locate(name)
    selection, *others = select(path, [person], reading, settings) if person else [Selection()]
    if others:
        streams = ", ".join(one.stream for one in (selection, *others))
        raise SettingsError(f"{selection.name} is in the streams {streams}; give one as stream.")
    reading = selection.reading(reading)
    recording = open_person(path, reading, settings, selection)
    files = []
    if uses_corrections(options.pop("corrections", "auto")):
        files = SearchPath(None).candidates(path).files(recording.digest, may_share_name=True)
    return recording, OwnCorrections(recording, path, reading.stream or "", files)


def uses_corrections(option: object) -> bool:
    if option not in ("auto", "off"):
        raise SettingsError(f"corrections is {option!r}; use auto or off.")
    return option == "auto"

"""The people of a file, and how one person's signal is opened."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from streamecg.core.people import Person, person_of
from streamecg.core.signal import SignalInfo
from streamecg.io.files.checks import SeveralSignals
from streamecg.io.files.reading import open_for_processing
from streamecg.io.files.recording import ReadOptions, RecordedRun, Recording
from streamecg.io.files.xdf.runs import runs_by_source, stream_names
from streamecg.io.files.xdf.streams import streams_if_xdf
from streamecg.pipeline.channel_table import own_channels
from streamecg.pipeline.plan import choose_preset
from streamecg.settings import Settings
from streamecg.study.own_settings import OWN_SETTINGS, as_option, columns_of, settings_of


class Selection(NamedTuple):
    """One person's signal within a file. The empty one stands for a file that is not split.

    ``title`` tells it from the file's others, in lists and in the names of results. ``name`` is the
    person's, if they have one. ``run`` is their place among the recorded runs of the ``stream``.
    Someone whom the user has named ``is_given``, perhaps with ``channels``.
    """

    title: str = ""
    stream: str = ""
    name: str = ""
    run: int | None = None
    channels: tuple[str, ...] = ()
    is_given: bool = False

    def reading(self, options: ReadOptions) -> ReadOptions:
        """The options that read its stream."""
        return replace(options, stream=self.stream or options.stream)


class SeveralPeople(SeveralSignals):
    """A recording is of several people, and none was chosen."""

    @property
    def selections(self) -> list[Selection]:
        return list(self.args[2])


def selections_in(error: SeveralSignals) -> list[Selection]:
    """What a file is split into, if it could not be opened as one. There is nothing if that is unsure."""
    if isinstance(error, SeveralPeople):
        return error.selections
    return [Selection(stream, stream) for stream in error.surely_meant]


def recorded_runs(path: Path) -> dict[str, list[RecordedRun]]:
    """The runs of ours that a file holds, by the name of the stream that they read."""
    if path.is_dir():
        return {}
    with streams_if_xdf(path) as streams:
        if not streams:
            return {}
        names = stream_names(streams)
        return {names[number]: runs for number, runs in runs_by_source(streams).items()}


def are_several(runs: Sequence[RecordedRun]) -> bool:
    """Whether these are different runs. One whose source changed its layout is listed for each."""
    return len({(run.name, run.source.name, run.source_id, repr(run.settings)) for run in runs}) > 1


def channels_of(run: RecordedRun, *, or_lead: bool) -> tuple[str, ...]:
    """The channels that a run was given for its person. With none, it had the whole signal.

    Among several people, ``or_lead`` takes a lead alone as theirs too.
    """
    settings = settings_of(run)
    channels, lead = settings.get("channels", ()), settings.get("lead", ())
    stated = (*channels, *lead) if channels or or_lead else ()
    return person_of(settings.get("person", "")).channels or tuple(dict.fromkeys(stated))


def fitting_runs(runs: Sequence[RecordedRun], channels: Sequence[str]) -> list[int]:
    """The places of the runs whose person these channels may be of."""
    places = []
    for place, run in enumerate(runs):
        own = columns_of(run.source, channels_of(run, or_lead=len(runs) > 1))
        wanted = columns_of(run.source, channels)
        # Where it was the only run, the other channels are not known to be anybody else's.
        if not (own and wanted) or (wanted <= own if len(runs) > 1 else wanted & own):
            places.append(place)
    return places


def recorded_people(
    runs: dict[str, list[RecordedRun]], streams: Sequence[str], channels: Sequence[str] = ()
) -> list[Selection]:
    """A selection for each person on these streams who may own the ``channels``.

    A stream that is nobody's gets one too.
    """
    found = []
    for stream in streams:
        own = runs.get(stream, [])
        for place in fitting_runs(own, channels) if len(own) > 1 else range(len(own)):
            run = own[place]
            theirs = channels_of(run, or_lead=True) if len(own) > 1 else ()
            title = run.name or "_".join(filter(None, [stream, *theirs])) or run.source.name
            found.append(Selection(title, stream, run.name, place))
        if not own:
            found.append(Selection(stream, stream))
    counts = Counter(selection.title for selection in found)
    return [
        one._replace(title=f"{one.title}_{one.stream}")
        if counts[one.title] > 1 and one.stream
        else one
        for one in found
    ]


def open_person(
    path: Path,
    reading: ReadOptions,
    settings: Settings,
    selection: Selection = Selection(),  # noqa: B008
    *,
    splits: bool = False,
) -> Recording:
    """Opens one person's signal for processing, with their name and their recorded settings.

    ``settings`` are the user's, whose channels and lead may say who is meant. It raises
    ``SeveralPeople`` if that leaves a choice; or if the caller ``splits`` such files, and the signal
    is of several people at all.
    """
    wanted = (*settings.channels, *settings.lead)
    try:
        recording = open_for_processing(path, selection.reading(reading))
    except SeveralSignals as error:
        by_stream = recorded_runs(path) if error.surely_meant else {}
        runs = [run for stream in error.surely_meant for run in by_stream.get(stream, [])]
        if are_several(runs) and (found := recorded_people(by_stream, error.surely_meant, wanted)):
            raise _several(path, found) from None
        raise
    if not selection.title and len(recording.runs) > 1:
        found = recorded_people({"": recording.runs}, [""], wanted)
        if len(found) > 1 or (found and splits):
            raise _several(path, found)
        selection = found[0] if found else selection
    _give_to(recording, selection, settings)
    return recording


def _several(path: Path, found: list[Selection]) -> SeveralPeople:
    titles = [selection.title for selection in found]
    return SeveralPeople(
        f"{path} holds the people {', '.join(titles)}; choose one with --person NAME, or by their "
        "--stream or --lead.",
        titles,
        found,
    )


def _give_to(recording: Recording, selection: Selection, settings: Settings) -> None:
    """Sets whose the recording is, which settings it brings, and which channels are not theirs."""
    info, runs = recording.info, recording.runs
    place = 0 if len(runs) == 1 else selection.run
    run = None if place is None else runs[place]
    own, name = (settings_of(run), run.name) if run else ({}, "")
    wanted = selection.channels or (*settings.channels, *settings.lead)
    if run and place not in fitting_runs(runs, wanted) and _may_hold_others(info, own):
        if name and not selection.is_given:
            recording.notes.append(
                f"{name} was recorded on {','.join(channels_of(run, or_lead=False))}, so these "
                f"channels are not given as theirs; to say whose they are, give --person "
                f"NAME={','.join(wanted)}."
            )
        own, name = {k: v for k, v in own.items() if k not in ("person", "channels", "lead")}, ""
    person = person_of(own.get("person", ""))
    if selection.is_given:
        if name and name != selection.name:
            recording.notes.append(
                f"You named this signal as {selection.name}'s, but it was recorded as {name}'s."
            )
        name, channels = selection.name, selection.channels or person.channels
        person, own = Person(name, channels=channels), _within(own, info, selection.channels)
    elif not columns_of(info, wanted) <= set(own_channels(info, person)):
        person = Person("")  # the user's channels reach beyond the recorded ones
    recording.participant, recording.run_settings = name, own | {"person": person.setting}
    recording.others_channels = _others_channels(recording, person, run)
    if run and (changed := [setting for setting in OWN_SETTINGS if setting in run.changes]):
        last = " ".join(word for one in changed for word in as_option(one, run.changes[one]))
        recording.notes.append(f"Settings were changed during the run, and ended as {last}.")


def _may_hold_others(info: SignalInfo, recorded: dict[str, Any]) -> bool:
    """Whether the channels that a run left out may be other people's. Those of an EEG cap are not."""
    is_ecg = recorded.get("preset", choose_preset(info)) == "ecg"
    return bool(is_ecg or person_of(recorded.get("person", "")).channels)


def _within(recorded: dict[str, Any], info: SignalInfo, channels: Sequence[str]) -> dict[str, Any]:
    """The recorded settings without those that do not suit a person who is given these channels."""
    if not (own := columns_of(info, channels)):
        return recorded
    named = {
        name: columns_of(info, recorded.get(name, ())) for name in ("channels", "lead", "reference")
    }
    unsuited = {
        "channels": named["channels"] != own,
        "lead": not named["lead"] <= own,
        "reference": own <= named["reference"],
    }
    return {name: value for name, value in recorded.items() if not unsuited.get(name)}


def _others_channels(
    recording: Recording, person: Person, run: RecordedRun | None
) -> frozenset[int]:
    """The channels that are not this person's: by their own list, or else by those of the other runs."""
    info = recording.info
    if run and not person.channels and (own := channels_of(run, or_lead=True)):
        taken = [name for other in recording.runs for name in channels_of(other, or_lead=True)]
        return frozenset(columns_of(info, taken) - columns_of(info, own))
    return frozenset(range(info.channels)) - set(own_channels(info, person))

"""Puts a replay together from its options, for the command line and for Python alike."""

import difflib
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from streamecg.control.protocol import parse_address
from streamecg.control.server import ControlServer, listen
from streamecg.core.errors import SettingsError
from streamecg.io.files.checks import EVERY_STREAM
from streamecg.io.files.reading import locate, open_for_processing
from streamecg.io.files.recording import ReadOptions, Recording
from streamecg.io.files.xdf.runs import runs_by_source
from streamecg.io.files.xdf.streams import XdfStreams, streams_if_xdf
from streamecg.simulation.replay.faults import parse_fault
from streamecg.simulation.replay.item import Item
from streamecg.simulation.replay.noise_mixer import parse_noises
from streamecg.simulation.replay.playback import Playback, parse_recurrence
from streamecg.simulation.replay.player import Player
from streamecg.simulation.replay.session_item import SessionItem
from streamecg.simulation.replay.signal_item import SignalItem

# A session is played as it was recorded, so only these apply to it.
_FOR_SESSIONS = (
    "stream", "speed", "start", "end", "loop", "wait", "duration", "fault", "seed", "control",
)  # fmt: skip
_FOR_ONE_STREAM = (
    "name", "chunk", "noise", "snr", "reference", "truth", "burst", "jitter", "drift", "dropout",
    "disconnect", "fs", "decimal", "skip_bad_rows",
)  # fmt: skip
_FIELDS = {field.name for field in fields(Playback)}
_READING = [field.name for field in fields(ReadOptions)]


def open_replay(
    sources: Sequence[str] | Recording,
    options: Mapping[str, Any],
    say: Callable[[str], None],
    cleanup: ExitStack,
    *,
    is_steered: bool,
) -> tuple[Player, list[str]]:
    """Returns a player that is ready to ``play``, and notes for the user.

    ``options`` are those of the command ``replay``. ``cleanup`` ends all that this starts.
    """
    for name in options.keys() - {*_FOR_SESSIONS, *_FOR_ONE_STREAM}:
        close = difflib.get_close_matches(name, [*_FOR_SESSIONS, *_FOR_ONE_STREAM], 1)
        hint = f"did you mean {close[0]}?" if close else "use those of 'streamecg replay'."
        raise SettingsError(f"A replay has no option {name!r}; {hint}")
    control = options.get("control")
    listener = None if control is None else cleanup.enter_context(listen(parse_address(control)))
    playback = _playback(options, is_steered or listener is not None)
    playlist: list[Callable[[], Item]]
    if isinstance(sources, Recording):
        playlist = [partial(SignalItem, sources, playback)]
    else:
        opener = _Opener(playback, options, cleanup.enter_context(ExitStack()))
        playlist = [partial(opener.open, file) for file in _files_in(sources)]
    player = Player(playlist, playback, say)
    cleanup.callback(player.outlets.close)
    notes = [f"The playlist has {len(playlist)} recordings."] if len(playlist) > 1 else []
    if listener:
        server = ControlServer(listener, player)
        cleanup.callback(server.close)
        notes.append(f"Listening for commands on {server.address}.")
    return player, notes


def _playback(options: Mapping[str, Any], is_steered: bool) -> Playback:
    def listed(name: str) -> list[str]:
        value = options.get(name) or ()
        return [value] if isinstance(value, str) else [*map(str, value)]

    given = {n: v for n, v in options.items() if n in _FIELDS and v is not None}
    given |= {n: parse_recurrence(n, options.get(n)) for n in ("dropout", "disconnect")}
    return Playback(
        **given,
        noises=tuple(parse_noises(listed("noise"), options.get("snr"))),
        faults=tuple(map(parse_fault, listed("fault"))),
        is_steered=is_steered,
    )


def _files_in(sources: Sequence[str]) -> list[str]:
    """The recordings that these files and folders name, in order. A file may be named twice."""
    if len(sources) == 1 and not Path(sources[0]).expanduser().is_dir():
        return [*sources]
    from streamecg.study.jobs.inputs import named_by

    return [str(path) for source in sources for path, _ in named_by(source)]


class _Opener:
    """Opens each file of a playlist as one signal, or as a whole session. All get the first one's name."""

    def __init__(self, playback: Playback, options: Mapping[str, Any], held: ExitStack) -> None:
        self._playback, self._held = playback, held
        self._reading = ReadOptions(**{n: options[n] for n in _READING if n in options})
        self._for_one_stream = [
            name
            for name in _FOR_ONE_STREAM
            if options.get(name) or (name == "snr" and options.get(name) == 0)
        ]

    def open(self, file: str) -> Item:
        with ExitStack() as opened:
            item = self._open(file, opened)
            self._held.close()  # the last file's unpacked copy
            self._held.push(opened.pop_all())
        return item

    def _open(self, file: str, opened: ExitStack) -> Item:
        path, stream = locate(file), self._reading.stream
        is_plain = stream is None and not self._for_one_stream
        if (is_plain or stream == EVERY_STREAM) and not path.is_dir():
            streams = opened.enter_context(streams_if_xdf(path))
            if streams and self._for_one_stream:
                raise SettingsError(
                    f"--{self._for_one_stream[0].replace('_', '-')} is for one stream; leave it out, "
                    "or name one with --stream."
                )
            if streams and (not is_plain or _is_group_session(streams)):
                return SessionItem(streams, self._playback, path.name)
        recording = open_for_processing(file, self._reading)
        self._playback = replace(self._playback, name=self._playback.name or recording.info.name)
        return SignalItem(recording, self._playback, path.name)


def _is_group_session(streams: XdfStreams) -> bool:
    """Whether a file holds several people's runs, or streams that ``--also`` recorded."""
    runs = [run for runs in runs_by_source(streams).values() for run in runs]
    if any(header.is_also for header in streams.headers.values()):
        return True
    if len(runs) < 2:
        return False
    from streamecg.study.people import are_several

    return are_several(runs)

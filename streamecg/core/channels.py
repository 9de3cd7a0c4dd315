"""What each channel is, going by its label, type and unit."""

import re
from collections.abc import Iterable
from enum import Enum

from streamecg.core.errors import SettingsError
from streamecg.core.signal import SignalInfo


class ChannelKind(Enum):
    """What a channel holds. Each value is the wording that the user sees."""

    ECG = "ECG"
    ABDOMEN = "abdominal ECG"
    EEG = "EEG"
    EOG = "EOG"
    UNKNOWN = "signal"
    AUXILIARY = "not ECG or EEG"
    NOISE = "noise reference"


# The states of a channel, by their number in the track ``channels``.
STATE_NAMES = ("good", "flat", "clipped", "noisy")
GOOD, FLAT, CLIPPED, NOISY = range(len(STATE_NAMES))
# The channel type of a reference that holds noise alone.
NOISE_REFERENCE = "NoiseReference"


def _words(*patterns: str) -> re.Pattern[str]:
    """A pattern that finds any of these as a whole word."""
    return re.compile(f"(?<![a-z])(?:{'|'.join(patterns)})(?![a-z])")


_BOOKKEEPING = _words(
    "n?seq(uence)?", "count(er)?", "index", "idx", "packet", "pkt", "time ?(stamps?)?",
    "trig(ger)?s?", "stim?", "status", "markers?", "events?", "annotations?", "battery", "not used",
    "digital", "ttl", "din", "sync", "quality", "hr", "rr", "bpm", "heart ?rate", "impedance", "lead ?off",
    "trg", "interpolated?", "valid(ation|ity)?",
)  # fmt: skip
_OTHER_SENSORS = _words(
    "acc(el(erometer|eration)?)?[xyz]?", "gyro?(scope)?[xyz]?", "mag(netometer)?[xyz]?", "ppg",
    "pleth", "resp(iration|iratory)?", "rsp", "breath(ing)?", "abp", "art", "pap", "cvp", "bp",
    "s[ap]o2?", "eda", "gsr", "emg",
    "temp(erature)?", "pzt", "bvp", "aux", "analog channel", "airflow", "^[xyz]$",
)  # fmt: skip
_OTHER_UNITS = {
    "mmhg", "g", "mg", "m/s^2", "m/s2", "m/s²", "deg/s", "ohm", "%", "bpm", "s", "ms",
    "microsiemens",
}  # fmt: skip
_TRIGGER = re.compile(r"(trig(ger)?s?|trg|stim?|status|markers?|events?|digital|ttl|din)(?![a-z])")
_EOG = _words("[vhlr]?eog[lrvh]?", "loc", "roc")
_ABDOMEN = _words("aecg", "abd(omen|ominal)?")
_ECG = _words(
    "e[ck]g", "^(lead ?)?(ml)?i{1,3}$", "^av[rlf]$", r"^v\d?$", "^v[xyz]$", r"^mcl\d?$", "chest",
    "thora(x|cic)",
)  # fmt: skip
_EEG = _words(r"eeg", r"^(raw )?(fp|af|f|ft|fc|t|c|tp|cp|p|po|o)(z|\d{1,2})(?!\d)")
# An electrode of a cap that is only numbered, as in A5, E17 or Ch3.
_NUMBERED = re.compile(r"([a-h]|ch(an(nel)?)?) ?\d+")
_FOREHEAD = _words(r"fp[z12]", r"af[3478]")
CHEST = _words("chest", "thora(x|cic)")


def normalised(label: str) -> str:
    """A label in lower case, with single spaces between its words."""
    return re.sub(r"[_\s.]+", " ", re.sub("(?<=[a-z])(?=[A-Z][a-z])", " ", label).lower()).strip()


def kind_of(label: str, kind: str = "", unit: str = "") -> ChannelKind:
    """The kind of one channel, from its label, or else from its type.

    A noise reference is known by its type alone, as ``REF`` is also a usual label of an electrode.
    """
    label, kind = normalised(label), normalised(kind)
    if kind.replace(" ", "") == NOISE_REFERENCE.lower():
        return ChannelKind.NOISE
    if _BOOKKEEPING.search(label) or unit.lower() in _OTHER_UNITS:
        return ChannelKind.AUXILIARY
    for text in (label, kind):
        for pattern, found in (
            (_EOG, ChannelKind.EOG),
            (_ABDOMEN, ChannelKind.ABDOMEN),
            (_OTHER_SENSORS, ChannelKind.AUXILIARY),
            (_ECG, ChannelKind.ECG),
            (_EEG, ChannelKind.EEG),
            (_BOOKKEEPING, ChannelKind.AUXILIARY),
        ):
            if pattern.search(text):
                # "Resp chest" is a belt, but "ECG aux" is an ECG.
                is_ecg = found is ChannelKind.AUXILIARY and re.search("e[ck]g", text)
                return ChannelKind.ECG if is_ecg else found
    return ChannelKind.UNKNOWN


def kinds_of(info: SignalInfo) -> list[ChannelKind]:
    """The kind of each channel."""
    found = [kind_of(*channel) for channel in zip(info.labels, info.types, info.units)]
    if "nseq" in map(str.lower, info.labels):  # BITalino's digital pins, not electrode sites
        pins = {"I1", "I2", "O1", "O2"}
        return [
            ChannelKind.AUXILIARY if label in pins else r for label, r in zip(info.labels, found)
        ]
    return [ChannelKind.AUXILIARY if kind == "digital" else r for kind, r in zip(info.types, found)]


def may_be_on_the_scalp(label: str) -> bool:
    """Whether a label is that of an EEG electrode, and not of a further input such as AUX or EX1."""
    return kind_of(label) is ChannelKind.EEG or bool(_NUMBERED.fullmatch(normalised(label)))


def is_bookkeeping(label: str) -> bool:
    """Whether a label is that of a counter, a trigger or the like."""
    return bool(_BOOKKEEPING.search(normalised(label)))


def is_trigger(label: str, kind: str = "") -> bool:
    """Whether a channel holds an experiment's codes."""
    return bool(_TRIGGER.match(normalised(label))) or kind == "stim"


def forehead(info: SignalInfo, among: Iterable[int]) -> list[int]:
    """Up to two of these channels that are nearest the eyes."""
    found = [c for c in among if _FOREHEAD.search(normalised(info.labels[c]))]
    return sorted(found, key=lambda c: "fp" not in info.labels[c].lower())[:2]


def find_channels(info: SignalInfo, names: Iterable[str], option: str) -> list[int]:
    """The channels that the ``option`` names, each by its label in any case or its index from 0."""
    found = []
    for name in names:
        matches = [c for c, label in enumerate(info.labels) if label == name]
        matches += [c for c, label in enumerate(info.labels) if label.lower() == name.lower()]
        if name.isdecimal() and int(name) < info.channels:
            matches.append(int(name))
        # EDF puts a channel's type before its name, as in "EEG Fz".
        bare = [
            c for c, label in enumerate(info.labels) if label.lower().split()[1:] == [name.lower()]
        ]
        matches += bare if len(bare) == 1 else []
        if not matches:
            known = ", ".join(f"{c} {label}" for c, label in enumerate(info.labels[:40]))
            raise SettingsError(
                f"--{option}: {info.name or 'the signal'} has no channel {name!r}. "
                f"Use an index or a label from: {known}."
            )
        found.append(matches[0])
    return list(dict.fromkeys(found))

"""The XML that describes a stream in LSL and XDF, and the choice among several streams."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from xml.etree import ElementTree as Xml

from streamecg.core.channels import ChannelKind, kind_of
from streamecg.core.errors import StreamEcgError
from streamecg.core.signal import SignalInfo, is_supported_rate, plain_text
from streamecg.timing.stamps import Spacing

OWN_PREFIX = "streamecg:"
# The id of a truth outlet is its source's id after this. A search sees ids, but no facts.
TRUTH_PREFIX = "truth:"
# A truth outlet's fact with its source's id. Two replays may have the same id, so a source and its
# truth also share a fact with a random key.
TRUTH_OF, TRUTH_KEY = "truth_of", "truth_key"
# A replay that can jump has a fact with a random key. The id of the outlet that tells of each jump is
# that key after the prefix.
JUMPS_KEY, JUMPS_PREFIX = "jumps_key", "jumps:"
# The kinds of row on that outlet. All but the first lie between two samples that do not belong together.
PAUSED, RESUMED, JUMP, NEXT_RECORDING = "paused", "resumed", "jump", "next recording"
# A loop's jump leaves no gap in the stamps, so it is told this many seconds before it comes.
JUMP_NOTICE_SECONDS = 0.4
# The facts of a recorded stream that the user took in as markers.
MARKER_FACTS = {"role": "markers"}
# A further fact of our own markers if a script has set them. They are then the experiment's.
FROM_A_SCRIPT = {"set_by": "script"}
# The facts of a replay's annotations if they label beats, and so are no experiment's markers.
BEAT_LABELS = {"labels": "beats"}
# The facts of a stream that was recorded with --also. It is nobody's signal, and holds no markers.
ALSO_FACTS = {"role": "also"}
# A recorded source's fact with the id that the outlets of its runs have as their fact `source_id`.
ORIGIN_ID = "origin_id"
# The facts of a recorded signal whose short gaps are filled with rows that stand for the lost samples.
FILLED_GAPS = {"gaps": "filled"}
# The facts of a stream whose stamps are even, so that each longer step between them is a loss.
EVEN_STAMPS = {"stamps": "even"}
# Control characters, as they are and as liblsl writes them. XML allows neither.
_NO_XML = re.compile(
    r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|&#0*(?:[0-8]|1[124-9]|2\d|3[01]);|&#x0*1?[\da-fA-F];"
)
# Only a track of up to this many rows a second says that it can drop samples. In MATLAB's reader, that
# flag costs time with the square of the length, and pyxdf then counts gaps in the rate.
_SLOW_RATE = 10
_MARKER_WORDS = re.compile("(?i)mark|event|trig|stim")
# A header that states a replay speed or a number of channels beyond these is damaged.
_SLOWEST_REPLAY, _FASTEST_REPLAY, _MOST_CHANNELS = 1e-3, 1e4, 1 << 16

_NOT_BIOPOTENTIAL = re.compile("audio|gaze|mocap|video|nirs|eye|pupil|position|fft|band")


@dataclass(frozen=True)
class StreamHeader:
    """What a stream says of itself.

    ``info.fs`` is 0 for an irregular stream. ``facts`` go under ``desc/streamecg``. ``metadata`` is the
    XML of the sender's whole ``desc``, such as its maker and the electrodes' places, which is passed on.
    """

    info: SignalInfo
    format: str
    source_id: str
    facts: Mapping[str, str] = field(default_factory=dict)
    metadata: str = field(default="<desc/>", compare=False, repr=False)

    @property
    def replay_speed(self) -> float:
        """How many seconds of signal pass in a second of stamps."""
        try:
            factor = float(self.facts.get("speed", 1))
        except ValueError:
            return 1.0
        return factor if _SLOWEST_REPLAY < factor < _FASTEST_REPLAY else 1.0

    @property
    def spacing(self) -> Spacing:
        """What is known of the steps between its stamps."""
        if self.has(FILLED_GAPS):
            return Spacing.STEERED
        return Spacing.EVEN if self.has(EVEN_STAMPS) else Spacing.UNKNOWN

    @property
    def layout(self) -> tuple[SignalInfo, str, float]:
        """What a receiver must know to read the samples rightly."""
        return self.info, self.format, self.replay_speed

    @property
    def is_signal(self) -> bool:
        """Whether it holds numbers at a steady rate."""
        return self.info.fs > 0 and self.format != "string"

    @property
    def may_be_signal(self) -> bool:
        """Whether it is a signal, or holds numbers whose rate may be steady although it declares none."""
        return self.is_signal or not (self.format == "string" or self.is_ours or self.holds_markers)

    @property
    def is_biosignal_with_no_rate(self) -> bool:
        """Whether its type says ECG or EEG, but it declares no rate."""
        is_of_the_kind = kind_of("", self.info.kind) in (ChannelKind.ECG, ChannelKind.EEG)
        return is_of_the_kind and self.may_be_signal and not self.is_signal

    @property
    def is_ours(self) -> bool:
        """Whether it is the output of a pipeline."""
        return self.source_id.startswith(OWN_PREFIX)

    @property
    def is_also(self) -> bool:
        """Whether it was only recorded beside the sources, with ``--also``."""
        return self.facts.get("role") == ALSO_FACTS["role"]

    @property
    def is_truth(self) -> bool:
        """Whether it is a replay's signal before noise was added."""
        return self.source_id.startswith(TRUTH_PREFIX)

    def has(self, facts: Mapping[str, str]) -> bool:
        return facts.items() <= self.facts.items()

    @property
    def is_jumps(self) -> bool:
        """Whether it tells of a replay's jumps."""
        return self.source_id.startswith(JUMPS_PREFIX)

    @property
    def truth_key(self) -> str:
        """What a source has in common with its truth outlet alone. It is empty if there is none."""
        return self.facts.get(TRUTH_KEY, "")

    def is_truth_of(self, source: "StreamHeader") -> bool:
        """Whether it is this source's own truth. Both headers must be full ones."""
        is_tied = self.facts.get(TRUTH_OF) == source.source_id
        return self.is_truth and is_tied and self.truth_key == source.truth_key != ""

    @property
    def holds_markers(self) -> bool:
        """Whether it looks like an experiment's markers."""
        info = self.info
        if self.facts.get("role") == MARKER_FACTS["role"]:
            return True
        if self.is_ours or self.is_signal or self.is_also or self.is_jumps:
            return False
        # Irregular numbers may as well be a strap's heart rates.
        is_code = (
            self.format.startswith("int") and kind_of(info.name, info.kind) is ChannelKind.UNKNOWN
        )
        return (
            self.format == "string"
            or is_code
            or bool(_MARKER_WORDS.search(f"{info.kind} {info.name}"))
        )

    def description(self) -> Xml.Element:
        """The ``desc`` element: the ``metadata``, with what it lacks of the channels, and the facts."""
        desc, info = Xml.fromstring(self.metadata), self.info
        for earlier_facts in desc.findall("streamecg"):
            desc.remove(earlier_facts)
        channels = _child(desc, "channels")
        channels.extend([Xml.Element("channel") for _ in range(info.channels - len(channels))])
        for channel, label, unit, kind in zip(channels, info.labels, info.units, info.types):
            _fill(channel, {"label": label, "unit": unit, "type": kind})
        if self.is_ours and 0 < info.fs <= _SLOW_RATE:
            # Without this, readers would smooth the stamps across any gap of under 500 rows.
            _child(_child(desc, "synchronization"), "can_drop_samples").text = "true"
        elif is_supported_rate(info.fs) and not self.is_also:
            for parent in desc.findall("synchronization"):
                for flag in parent.findall("can_drop_samples"):
                    parent.remove(flag)
        if any(self.facts.values()):
            _fill(Xml.SubElement(desc, "streamecg"), self.facts)
        return desc

    def to_xml(self) -> bytes:
        root = Xml.Element("info")
        info = self.info
        _fill(
            root,
            {
                "name": info.name or "unnamed",
                "type": info.kind or "Signal",
                "channel_count": str(info.channels),
                "nominal_srate": repr(float(info.fs)),
                "channel_format": self.format,
                "source_id": self.source_id,
            },
        )
        root.append(self.description())
        return b'<?xml version="1.0"?>' + Xml.tostring(root, encoding="unicode").encode()


def marker_text(row: Iterable[str | float]) -> str:
    """A marker's values as one text."""
    return " ".join(value if isinstance(value, str) else f"{value:.15g}" for value in row)


def _child(parent: Xml.Element, tag: str) -> Xml.Element:
    """The child with this tag, made if there is none."""
    found = parent.find(tag)
    return Xml.SubElement(parent, tag) if found is None else found


def _fill(parent: Xml.Element, values: Mapping[str, str]) -> None:
    """Adds the values that it lacks, but not empty ones, on which some readers fail."""
    for name, value in values.items():
        if (text := plain_text(value)) and not parent.findtext(name):
            _child(parent, name).text = text


def parse_header(xml: str) -> StreamHeader:
    """Reads a stream's XML, in any of the forms that senders use for their channels."""
    try:
        root = Xml.fromstring(_NO_XML.sub(" ", xml))
        count = int(root.findtext("channel_count", ""))
        fs = float(root.findtext("nominal_srate", ""))
        if not 0 <= count <= _MOST_CHANNELS:
            raise ValueError(f"{count} channels")
        if not 0 <= fs < math.inf:
            raise ValueError(f"a rate of {fs} Hz")
    except (Xml.ParseError, ValueError, LookupError) as error:
        raise StreamEcgError(
            f"A stream's description is damaged ({error}); check the program that made it."
        ) from None
    channels = (root.findall("desc/channels/*") or root.findall("desc/channel"))[:count]

    def each(*tags: str) -> tuple[str, ...]:
        found = [next(filter(None, map(channel.findtext, tags)), "") for channel in channels]
        return (*found, *[""] * (count - len(found)))

    # OpenSignals names the port in `label` and what is plugged into it in `sensor`.
    name, kind = root.findtext("name", ""), root.findtext("type", "")
    info = SignalInfo(
        fs, each("label", "name"), each("unit", "units"), name, kind, each("sensor", "type")
    )
    facts = {fact.tag: fact.text or "" for fact in root.findall("desc/streamecg/*")}
    format, source_id = root.findtext("channel_format", ""), root.findtext("source_id", "")
    return StreamHeader(info, format, source_id, facts, _metadata(root))


def _metadata(root: Xml.Element) -> str:
    desc = _child(root, "desc")
    desc.tail = None
    try:
        return Xml.tostring(desc, encoding="unicode")
    except RecursionError:  # nested beyond all reason
        return "<desc/>"


def is_plausible(header: StreamHeader) -> bool:
    """Whether a stream could be an ECG or an EEG."""
    return (
        header.is_signal
        and not header.is_ours
        and not header.is_truth
        and is_supported_rate(header.info.fs)
        and kind_of(header.info.kind) is not ChannelKind.AUXILIARY
        and not _NOT_BIOPOTENTIAL.search(header.info.kind.lower())
    )

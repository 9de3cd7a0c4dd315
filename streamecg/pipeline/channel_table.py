"""The channel table: what each channel of the input is, whose it is, and what it is used for."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Flag, auto

from streamecg.core.channels import (
    CHEST,
    ChannelKind,
    find_channels,
    forehead,
    is_bookkeeping,
    kind_of,
    kinds_of,
    may_be_on_the_scalp,
    normalised,
)
from streamecg.core.errors import SettingsError
from streamecg.core.people import Person, person_of
from streamecg.core.signal import SignalInfo
from streamecg.settings import Settings

MOST_LEADS = 12
_FEW_CHANNELS = 8
_USUALLY_CLEAREST = ("ii", "mlii", "lead ii")


class Role(Flag):
    """What a pipeline does with a channel. One channel can have several roles."""

    UNUSED = 0
    CLEANED = auto()  # it is given out cleaned
    LEAD = auto()  # beats are sought in it
    REFERENCE = auto()  # a canceller predicts noise from it
    PASSED_ON = auto()  # it is given out unchanged


@dataclass(frozen=True)
class ChannelTable:
    """Each channel's kind, person and role, settled once for a signal.

    ``kinds`` and ``people`` have an entry for each column of the input; a person is empty if
    nobody was named, and for the channels of other people. The lists name
    the columns that have each role, in the order of their use.
    """

    labels: tuple[str, ...]
    kinds: tuple[ChannelKind, ...]
    people: tuple[str, ...]
    cleaned: list[int]
    leads: list[int]  # the best first
    references: list[int]  # of noise, or of the mother or the fetus
    # The references of EEG, by what they explain. A forehead channel is used only during a blink.
    hearts: list[int]
    eyes: list[int]
    forehead: list[int]
    given_out: list[int]  # the cleaned channels, or all of them
    ecg_beside_eeg: list[int]  # are cleaned as an ECG, though the run is of EEG
    shown: int  # gives the spectra until a lead is chosen
    # These are cleaned for the windows, but are not given out: leads, and the eye channels beside EEG.
    further_leads: list[int]
    further_eyes: list[int]
    new_reference: list[int]  # the EEG channels whose mean is subtracted from all
    with_spectra: list[int]  # have spectra of their own
    unsearched: list[int]  # may hold a heart, though nothing says so

    @property
    def drawn(self) -> list[int]:
        """The channels that windows and reports draw: the cleaned ones, then other leads, then the eyes."""
        return self.cleaned + self.further_leads + self.further_eyes

    @property
    def checked(self) -> list[int]:
        """The signal channels, whose states are judged. A lone channel or a noise reference is not."""
        kinds = ChannelKind.ECG, ChannelKind.ABDOMEN, ChannelKind.EEG, ChannelKind.EOG
        others = [c for c in self.leads + self.all_references if self.kinds[c] in kinds]
        channels = sorted({*self.drawn, *self.new_reference, *others})
        return channels if len(channels) > 1 else []

    @property
    def all_references(self) -> list[int]:
        """Every channel that a canceller predicts noise from."""
        return self.references + self.hearts + self.eyes + self.forehead

    @property
    def chosen_references(self) -> list[int]:
        """The same without the forehead channels that eye channels always bring with them."""
        return [c for c in self.all_references if not (self.eyes and c in self.forehead)]

    def role_of(self, channel: int) -> Role:
        role = Role.UNUSED
        if channel in self.given_out:
            role |= Role.CLEANED if channel in self.cleaned else Role.PASSED_ON
        if channel in self.leads:
            role |= Role.LEAD
        if channel in self.all_references:
            role |= Role.REFERENCE
        return role

    def as_rows(self) -> list[dict[str, object]]:
        """A row of plain values for each channel, as recordings and summaries store them."""
        return [
            {
                "label": label,
                "kind": kind.name.lower(),
                "person": person,
                "roles": [str(role.name).lower() for role in self.role_of(channel)],
            }
            for channel, (label, kind, person) in enumerate(
                zip(self.labels, self.kinds, self.people)
            )
        ]


def own_channels(info: SignalInfo, person: Person) -> list[int]:
    """The channels of a person who is named with some, and otherwise all."""
    return find_channels(info, person.channels, f"person {person.name}") or [*range(info.channels)]


def check_people(info: SignalInfo, people: Sequence[Person], settings: Settings) -> None:
    """Raises unless each of these people has channels of this signal, which are nobody else's."""
    owners: dict[int, str] = {}
    for person in people:
        for channel in own_channels(info, person):
            if channel in owners:
                raise SettingsError(
                    f"{info.labels[channel]} is given to both {owners[channel]} and {person.name}; give "
                    "each channel to one person."
                )
            owners[channel] = person.name
    named = [name for name in settings.reference if name.lower() not in ("auto", "none")]
    for channel in find_channels(info, named, "reference") if len(people) > 1 else ():
        if channel in owners:
            raise SettingsError(
                f"{info.labels[channel]} is {owners[channel]}'s, so it cannot be everyone's reference; "
                "take it out of --reference."
            )


def make_channel_table(info: SignalInfo, settings: Settings) -> ChannelTable:
    """Gives each channel its roles: by the options where they name channels, and elsewhere by the labels."""
    preset = settings.preset
    person, all_kinds = person_of(settings.person), kinds_of(info)
    own = own_channels(info, person)
    # Nothing is ever chosen from among other people's channels.
    found = [kind if c in own else ChannelKind.AUXILIARY for c, kind in enumerate(all_kinds)]
    if person.channels and {found[c] for c in own} == {ChannelKind.AUXILIARY}:
        found = [ChannelKind.UNKNOWN if c in own else kind for c, kind in enumerate(found)]

    def having(*wanted: ChannelKind) -> list[int]:
        return [c for c, kind in enumerate(found) if kind in wanted]

    def good(candidates: list[int]) -> list[int]:
        return [c for c in candidates if info.labels[c] not in info.bad]

    # A channel that is really called "auto" can be named by its index.
    named = [name for name in settings.reference if name.lower() != "auto"]
    takes_usual = len(named) < len(settings.reference) or not named
    references = [] if named == ["none"] else find_channels(info, named, "reference")
    channels = find_channels(info, settings.channels, "channels")
    leads = find_channels(info, settings.lead, "lead")
    if foreign := [c for c in channels + leads if c not in own]:
        raise SettingsError(
            f"{info.labels[foreign[0]]} is not one of {person.name}'s channels; leave it out of "
            "--channels and --lead, as --person already says whose each channel is."
        )
    found = [all_kinds[c] if c in references else kind for c, kind in enumerate(found)]
    # Beside EEG, a further input that is named as the lead is an ECG, whatever else its label says.
    taken_for_ecg = [
        c
        for c in leads
        if preset == "eeg"
        and found[c] is not ChannelKind.EOG
        and not may_be_on_the_scalp(info.labels[c])
    ]
    # A forehead channel is a reference only during a blink, and an ECG beside EEG is never cancelled.
    exempt = having(ChannelKind.EEG, ChannelKind.ECG) + taken_for_ecg if preset == "eeg" else []
    if both := set(references) & set(channels) - set(exempt):
        raise SettingsError(
            f"{info.labels[both.pop()]} is both cleaned and a reference, so it would cancel "
            "itself; take it out of --channels or --reference."
        )
    hearts: list[int] = []
    eyes: list[int] = []
    front: list[int] = []
    if preset == "eeg":
        usual = having(ChannelKind.EEG, ChannelKind.UNKNOWN)
        found = [ChannelKind.ECG if c in taken_for_ecg else kind for c, kind in enumerate(found)]
        hearts = [c for c in references if found[c] is ChannelKind.ECG]
        front = [c for c in references if found[c] is ChannelKind.EEG]
        eyes = [c for c in references if found[c] in (ChannelKind.EOG, ChannelKind.UNKNOWN)]
        references = [c for c in references if c not in hearts + front + eyes]
        if takes_usual:
            eyes += good([c for c in having(ChannelKind.EOG) if c not in channels + eyes])
        if takes_usual or eyes:  # eye channels alone leave part of a blink
            front = front or good(forehead(info, own))
        usual = [c for c in usual if c not in eyes + hearts]
    elif preset == "fetal":
        chest = [c for c in having(ChannelKind.ECG) if CHEST.search(normalised(info.labels[c]))]
        usual = having(ChannelKind.ABDOMEN) or having(ChannelKind.ECG, ChannelKind.UNKNOWN)
        if settings.keep == "mother":
            usual = chest or having(ChannelKind.ECG, ChannelKind.UNKNOWN)
            chest = having(ChannelKind.ABDOMEN)
        if takes_usual:
            references += good([c for c in chest if c not in channels + references])
        if settings.keep == "mother" and not references:
            raise SettingsError("--keep mother needs abdominal leads; name them with --reference.")
    else:
        usual = having(ChannelKind.ECG, ChannelKind.ABDOMEN, ChannelKind.UNKNOWN) or having(
            ChannelKind.EEG
        )
        usual = sorted({*usual, *leads})
    channels = channels or [c for c in usual if c not in references]
    if not channels:
        raise SettingsError(
            f"No channel of {info.name or 'the signal'} looks like {preset.upper()} "
            f"({', '.join(info.labels[:20])}); name one with --channels."
        )
    shown = next((c for c in leads if c in channels), channels[0])
    if preset == "eeg":
        named_ecg = [c for c in leads if found[c] is ChannelKind.ECG]
        leads = named_ecg or good(having(ChannelKind.ECG)) or leads
        # Many programs call every channel EEG. Where there are few, and none has a name, one may be a heart.
        is_unnamed = all(kind_of(info.labels[c]) is ChannelKind.UNKNOWN for c in channels)
        leads = leads or good(channels if is_unnamed and len(channels) <= _FEW_CHANNELS else [])
    elif not leads:
        from_chest = preset == "fetal" and settings.keep == "fetus" and references
        leads = references if from_chest else [c for c in channels if found[c] is ChannelKind.ECG]
        if not (leads := good(leads or channels)):
            raise SettingsError(
                f"Every lead of {info.name or 'the signal'} is marked as bad; to use one all the "
                "same, name it with --lead."
            )
        leads.sort(key=lambda c: normalised(info.labels[c]) not in _USUALLY_CLEAREST)
        shown = leads[0] if leads[0] in channels else shown
    leads = leads[:MOST_LEADS]
    if preset == "eeg" and all(found[c] is ChannelKind.ECG for c in channels):
        references, hearts, eyes, front = [], [], [], []  # there is no EEG to take anything out of
    used = dict.fromkeys(channels + leads)
    # A channel whose label says nothing is of the preset's kind, once it is used as such.
    assumed = {"ecg": ChannelKind.ECG, "eeg": ChannelKind.EEG, "fetal": ChannelKind.ABDOMEN}[preset]
    kinds = [
        assumed if found[c] is ChannelKind.UNKNOWN and c in used else k
        for c, k in enumerate(all_kinds)
    ]
    kinds = [ChannelKind.ECG if c in taken_for_ecg else kind for c, kind in enumerate(kinds)]
    further_leads = [c for c in leads if c not in channels and preset != "fetal"]
    further_eyes = having(ChannelKind.EOG) if preset == "eeg" and not settings.channels else []
    lacks_heart = preset == "eeg" and not leads
    return ChannelTable(
        labels=info.labels,
        kinds=tuple(kinds),
        people=tuple(person.name if c in own else "" for c in range(info.channels)),
        cleaned=channels,
        leads=leads,
        references=references,
        hearts=hearts,
        eyes=eyes,
        forehead=front,
        given_out=sorted(own) if settings.others == "keep" else channels,
        ecg_beside_eeg=[c for c in used if preset == "eeg" and found[c] is ChannelKind.ECG],
        shown=shown,
        further_leads=further_leads,
        further_eyes=[c for c in further_eyes if c not in used],
        new_reference=_new_reference(info, settings, kinds, channels, own),
        with_spectra=_with_spectra(info, settings, channels),
        unsearched=[c for c in own if lacks_heart and not is_bookkeeping(info.labels[c])],
    )


def _new_reference(
    info: SignalInfo,
    settings: Settings,
    kinds: list[ChannelKind],
    cleaned: list[int],
    own: list[int],
) -> list[int]:
    """The channels that ``--rereference`` names."""
    if settings.rereference in ((), ("none",)):
        return []
    scalp = [c for c in cleaned if kinds[c] is ChannelKind.EEG]
    if settings.preset != "eeg" or not scalp:
        raise SettingsError("--rereference is for EEG; leave it out, or give --preset eeg.")
    if [name.lower() for name in settings.rereference] == ["average"]:
        if len(members := [c for c in scalp if info.labels[c] not in info.bad]) < 2:
            raise SettingsError(
                "--rereference average needs several EEG channels; name a reference."
            )
        return members
    members = find_channels(info, settings.rereference, "rereference")
    for channel in members:
        if channel not in own or kinds[channel] not in (ChannelKind.EEG, ChannelKind.UNKNOWN):
            raise SettingsError(
                f"--rereference: {info.labels[channel]} is not one of this person's EEG channels; name another."
            )
    return members


def _with_spectra(info: SignalInfo, settings: Settings, cleaned: list[int]) -> list[int]:
    """The channels that ``--spectrum-channels`` names."""
    names = [name.lower() for name in settings.spectrum_channels]
    if names in (["all"], ["none"]):
        return cleaned if names == ["all"] else []
    channels = find_channels(info, settings.spectrum_channels, "spectrum-channels")
    if others := [c for c in channels if c not in cleaned]:
        raise SettingsError(
            f"--spectrum-channels: {info.labels[others[0]]} is not cleaned; add it to --channels."
        )
    return channels

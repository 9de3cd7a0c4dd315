"""Where each set is published, and which part of each record is used."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

SERVERS = {
    "physionet": "https://physionet.org/files",
    "motion": "https://raw.githubusercontent.com/kalouskova/DP/4db059ecb4fdcf0e3ba792e894c99fc0051f44c5/data",
}
_TWELVE_LEADS = ("i", "ii", "iii", "avr", "avl", "avf", "v1", "v2", "v3", "v4", "v5", "v6")
_ELECTRODES = {"gel": "01", "metal": "02", "textile": "03"}
# The author's files have Slovak names.
_ACTIVITIES = {"rest": "klud", "arms": "ruky", "walk": "chodza", "run": "beh", "squats": "drepy"}
# The last person in the first of cpsc2021's two folders, and the last record of the Chapman set.
_LAST_OF_SET_I, _LAST_OF_CHAPMAN = 53, 10_646


class Set(NamedTuple):
    """``place`` gives a record's source from its name: a server's name, a colon and a path.

    Of each record, only ``channels`` and the ``seconds`` from and to are kept, if they are given.
    ``files`` has the source of each file that is no record.
    """

    place: str | Callable[[str], str] = ""
    annotators: tuple[str, ...] = ("atr",)
    unannotated: tuple[str, ...] = ()
    has_signal: bool = True
    channels: tuple[int, ...] | None = None
    seconds: tuple[int, int] | None = None
    files: Mapping[str, str] = {}


def _number(record):
    return int(re.search(r"\d+", record)[0])


def _cinc2017(record):
    return f"physionet:challenge-2017/1.0.0/training/{record[:3]}/{record}"


def _cinc2021(record):
    """Its folders g1, g2 and so on follow no rule, so they are searched."""
    letters = record.rstrip("0123456789")
    names = {"E": "georgia", "HR": "ptb-xl", "Q": "cpsc_2018_extra"}
    name = names.get(letters) or (
        "chapman_shaoxing" if _number(record) <= _LAST_OF_CHAPMAN else "ningbo"
    )
    return f"physionet:challenge-2021/1.0.3/training/{name}/g*/{record}"


def _cpsc2021(record):
    folder = "I" if _number(record) <= _LAST_OF_SET_I else "II"
    return f"physionet:cpsc2021/1.0.0/Training_set_{folder}/{record}"


def _ecgid(record):
    person, number = record[1:].split("_")
    return f"physionet:ecgiddb/1.0.0/Person_{person}/rec_{number}"


def _motion(record):
    person, electrode, activity = record[1:].split("_")
    return f"motion:{person}/{person}_{_ELECTRODES[electrode]}_{_ACTIVITIES[activity]}.csv"


def _physiozoo(record):
    return f"physionet:physiozoo/1.0.0/wfdb_format/dog/{record}/{record}" * record.startswith("Dog")


SETS = {
    **{name: Set(f"physionet:{name}/1.0.0") for name in ("mitdb", "svdb", "cudb", "vfdb", "stdb")},
    "nstdb": Set("physionet:nstdb/1.0.0", unannotated=("bw", "em", "ma")),
    "qtdb": Set("physionet:qtdb/1.0.0", ("q1c",)),
    "ludb": Set("physionet:ludb/1.0.1/data", _TWELVE_LEADS),
    "aami-ec13": Set("physionet:aami-ec13/1.0.0", ()),
    "cpsc2021": Set(_cpsc2021),
    "cinc2011": Set("physionet:challenge-2011/1.0.0/set-a", (), channels=(0, 1, 6, 7, 8, 9, 10, 11)),
    "cinc2015": Set("physionet:challenge-2015/1.0.0/training", (), channels=(0, 1), seconds=(210, 300)),
    "cinc2017": Set(_cinc2017, (), files={"REFERENCE.csv": "physionet:challenge-2017/1.0.0/REFERENCE-v3.csv"}),
    "cinc2021": Set(_cinc2021, ()),
    "ecgid": Set(_ecgid, channels=(0,)),
    "intervals/afdb": Set("physionet:afdb/1.0.0", ("atr", "qrs"), has_signal=False),
    "intervals/ltafdb": Set("physionet:ltafdb/1.0.0", ("atr", "qrs"), has_signal=False),
    "intervals/nsrdb": Set("physionet:nsrdb/1.0.0", has_signal=False),
    "fetal/set-a": Set("physionet:challenge-2013/1.0.0/set-a", ("fqrs",)),
    "fetal": Set(files={
        "r01.edf": "physionet:adfecgdb/1.0.0/r01.edf",
        "r01.edf.qrs": "physionet:adfecgdb/1.0.0/r01.edf.qrs",
        "FOETAL_ECG.dat": "",
    }),
    "motion": Set(_motion, (), files={"grades.csv": "motion:labels"}),
    "physiozoo": Set(_physiozoo, ("qrs",)),
    # These are only tested on, and were converted from their authors' own formats.
    "bidmc": Set(annotators=("breath",)),
    "capnobase": Set(annotators=("atr", "breath")),
    "troika": Set(annotators=()),
    "imu": Set(annotators=()),
    "mri7t": Set(),
    "eeg": Set(files={"eeglab-tutorial.edf": ""}),
    "kubios": Set(files={"sample01_rr.txt": "", "sample01_kubios.txt": ""}),
}  # fmt: skip
# Of the noises, only the first 20 minutes are used.
CUT_RECORDS = dict.fromkeys(("nstdb/bw", "nstdb/em", "nstdb/ma"), (0, 1200))


def source_of(name):
    folder, _, record = name.rpartition("/")
    place = SETS[folder].place
    return place(record) if callable(place) else place and f"{place}/{record}"

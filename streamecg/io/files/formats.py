"""The registry of file formats. A format takes a module and a line in ``FORMATS``.

That makes it readable by every command and by ``read``, and puts it in the file dialog and in error
messages. With a writer it is also a value of ``--format``.
"""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from streamecg.io.files.checks import missing_package
from streamecg.system.lazy_import import load

if TYPE_CHECKING:
    from streamecg.io.files.recording import ReadOptions, Recording


class Format(NamedTuple):
    """An entry of ``FORMATS``: how its files are recognised, read and written.

    ``signature`` is a pattern for a file's first bytes; with none, the suffix alone decides. With
    ``needs_suffix``, other kinds of file start like that too.

    ``reader`` takes a path and ``ReadOptions``, and returns a ``Recording``. ``writer`` takes the
    results' stem as a path, and a ``CleanSignal``; it makes files with the endings ``written`` and
    returns its notes.
    """

    title: str
    suffixes: tuple[str, ...]
    signature: bytes | None
    reader: str | None
    writer: str | None = None
    written: tuple[str, ...] = ()
    needs_suffix: bool = False

    def claims(self, path: Path) -> bool:
        """Whether the name ends in one of its suffixes."""
        return path.name.lower().endswith(self.suffixes)

    def starts(self, first_bytes: bytes) -> bool:
        """Whether a file's first bytes have its signature."""
        return self.signature is not None and bool(re.match(self.signature, first_bytes, re.DOTALL))

    def open(self, path: Path, options: "ReadOptions") -> "Recording":
        assert self.reader
        try:
            reader = load(self.reader, "streamecg.io.files")
        except ImportError as error:
            raise missing_package(path, error) from None
        return reader(path, options)

    def write(self, *arguments: Any) -> list[str]:
        assert self.writer
        return load(self.writer, "streamecg.io.files")(*arguments)


# "0" and seven spaces could start a text file, so the date must follow, or else no line may end.
_EDF = rb"\xffBIOSEMI|0[ \0]{7}(.{160}\d\d.\d\d.|[^\n]{248})"
_ZIP = rb"PK\x03\x04"
# These recordings are folders.
FOLDER_SUFFIXES = (".mff", ".ds", ".mefd")
_OF_MNE = (".cnt", ".eeg", ".lay", ".cdt", ".dap", ".nedf", ".nxe", ".ns3", ".sqd", ".con", ".data", *FOLDER_SUFFIXES)  # fmt: skip
FORMATS = {
    "edf": Format("EDF", (".edf", ".bdf"), _EDF, ".edf.reader:open_edf", ".edf.writer:write_edf", ("-clean.edf",)),
    "wfdb": Format("WFDB", (".hea",), None, ".wfdb.reader:open_wfdb", ".wfdb.writer:write_wfdb", ("-clean.hea", "-clean.dat", "-clean.ann")),
    "xdf": Format("XDF", (".xdf", ".xdfz"), b"XDF:", ".xdf.reader:open_xdf"),
    "brainvision": Format("BrainVision", (".vhdr", ".ahdr"), rb"(\xef\xbb\xbf)?Brain ?Vision[^\n]*Header", ".mne_reader:open_brainvision"),
    "eeglab": Format("EEGLAB", (".set",), b"MATLAB", ".mne_reader:open_eeglab", needs_suffix=True),
    "fif": Format("FIF", (".fif",), rb"\0\0\0d\0\0\0\x1f", ".mne_reader:open_fif"),
    "gdf": Format("GDF", (".gdf",), rb"GDF \d\.", ".mne_reader:open_gdf"),
    "acq": Format("Biopac", (".acq",), None, ".biopac:open_acq"),
    "hdf5": Format("HDF5", (".h5", ".hdf5"), rb"\x89HDF", ".hdf5:open_hdf5"),
    "mat": Format("MATLAB", (".mat",), rb"MATLAB \d\.\d MAT", ".matlab:open_mat"),
    "mat4": Format("MATLAB", (".mat",), rb".\0\0\0|\0\0[\3\4]", ".matlab:open_mat", needs_suffix=True),
    "npy": Format("NumPy", (".npy",), rb"\x93NUMPY", ".arrays:open_npy"),
    "npz": Format("NumPy", (".npz",), _ZIP, ".arrays:open_npz", ".arrays:write_arrays", ("-clean.npz",), needs_suffix=True),
    "wav": Format("WAV", (".wav",), rb"R(IFF|IFX|F64)....WAVE", ".wav:open_wav"),
    "xlsx": Format("Excel", (".xlsx", ".xlsm"), _ZIP, ".xlsx:open_xlsx", needs_suffix=True),
    "bids": Format("BIDS", ("_physio.tsv.gz", "_physio.tsv"), None, ".bids:open_bids", ".bids:write_bids", ("_desc-clean_physio.tsv.gz", "_desc-clean_physio.json", "_desc-clean_events.tsv")),
    "bids-physio": Format("BIDS", (), None, None, ".bids:write_valid_bids", ("_recording-clean_physio.tsv.gz", "_recording-clean_physio.json", "_events.tsv")),
    "csv": Format("text", (".csv", ".tsv", ".txt"), None, ".text.reader:open_text", ".text.writer:write_csv", ("-clean.csv",)),
    "mne": Format("whatever else MNE reads", _OF_MNE, None, ".mne_reader:open_other"),
}  # fmt: skip


def readable_titles() -> str:
    """The formats that can be read, as a phrase for a message."""
    *others, last = dict.fromkeys(format.title for format in FORMATS.values() if format.reader)
    return f"{', '.join(others)} or {last}"

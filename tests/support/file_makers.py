"""Files made byte by byte, as devices and other programs write them."""

import json
import struct

import edfio
import numpy as np
import wfdb

from helpers import invoke
from streamecg import SignalInfo, synthetic_ecg
from streamecg.io.files.reading import locate, open_recording
from streamecg.io.files.recording import ReadOptions
from streamecg.io.files.xdf import chunks
from streamecg.io.files.xdf.writer import XdfWriter
from streamecg.io.stream_header import StreamHeader

ECG = synthetic_ecg(20, 250)
TWO_LEADS = synthetic_ecg(700, 250, leads=2).signal
MILLIVOLTS = np.round(ECG.signal[:, 0], 4)


def opened(path, **options):
    """The recording, and its samples."""
    recording = open_recording(locate(str(path)), ReadOptions(**options))
    samples = np.concatenate(list(recording.blocks()))
    assert samples.shape == (recording.length, recording.info.channels)
    return recording, samples


def markers_of(recording):
    return [
        (round(marker.time, 3), marker.text)
        for marker in recording.annotations()
        if not marker.is_beat
    ]


def processed(path, *options):
    """The summary; the results are in the folder ``out`` beside the input."""
    out = path.parent / "out"
    result = invoke("process", path, "--out", out, "--overwrite", *options)
    assert result.exit_code == 0, result.output
    return json.loads(
        max(out.glob("*-summary.json"), key=lambda p: p.stat().st_mtime_ns).read_text("utf-8")
    )


def edf_bytes(*more_signals, unit="mV", **options):
    signal = edfio.EdfSignal(
        MILLIVOLTS, 250, label="ECG", physical_dimension=unit, physical_range=(-2.5, 2.5)
    )
    return edfio.Edf([signal, *more_signals], **options).to_bytes()


def xdf_stream(
    number,
    values,
    stamps,
    *,
    name="ecg",
    kind="ECG",
    fs=250,
    format="float32",
    desc="",
    offsets=(),
    source_id="",
):
    values = np.reshape(values, (len(stamps), -1))
    xml = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{values.shape[1]}</channel_count>"
        f"<nominal_srate>{fs}</nominal_srate><channel_format>{format}</channel_format>"
        f"<source_id>{source_id}</source_id><desc>{desc}</desc></info>"
    )
    bodies = [(chunks.STREAM_HEADER, xml.encode("latin-1"))]
    bodies += [(chunks.CLOCK_OFFSET, struct.pack("<dd", *offset)) for offset in offsets]
    for first in range(0, len(stamps), 500):
        rows = list(zip(stamps[first : first + 500], values[first : first + 500]))
        body = chunks.pack_length(len(rows))
        for stamp, row in rows:
            body += struct.pack("<Bd", 8, stamp)
            if format == "string":
                body += chunks.pack_length(len(row[0].encode())) + row[0].encode()
            else:
                body += row.astype(chunks.VALUE_TYPES[format]).tobytes()
        bodies.append((chunks.SAMPLES, body))
    boundary = chunks.pack_chunk(chunks.BOUNDARY, chunks.BOUNDARY_MARK)
    return b"".join(
        chunks.pack_chunk(tag, struct.pack("<I", number) + body) + boundary for tag, body in bodies
    )


def xdf_bytes(*streams):
    return (
        chunks.MAGIC
        + chunks.pack_chunk(chunks.FILE_HEADER, b"<info><version>1.0</version></info>")
        + b"".join(streams)
    )


def acqknowledge_text(*, time=True, counts=True):
    titles = "min\t" * time + "CH1\tCH2\t"
    lines = ["a.acq", "4 msec/sample", "2 channels", "RSP100C", "Volts", "ECG100C", "mV", titles]
    lines += ["\t" * time + "5000\t5000\t"] * counts
    lines += [
        f"{i / 15000:g}\t" * time + f"{np.sin(i / 160):.3f}\t{v}\t"
        for i, v in enumerate(MILLIVOLTS)
    ]
    return "\r\n".join(lines) + "\r\n"


def labchart_block(values, *, minute=0, unit="mV", comments=None):
    lines = [
        "Interval=\t0.004 s",
        f"ExcelDateTime=\t{45000.5 + minute / 1440:.16e}\t3/15/2023 12:{minute:02}:00.000000",
        "TimeFormat=\tStartOfBlock",
        "DateFormat=\t",
        "ChannelTitle=\tResp\tECG",
        f"Range=\t10.000 V\t2.000 {unit}",
    ]
    lines += [
        f"{i / 250:g}\t{np.sin(i / 160):.3f}\t{v:.7g}{(comments or {}).get(i, '')}"
        for i, v in enumerate(values)
    ]
    return "\r\n".join(lines) + "\r\n"


def write_wfdb(folder, name="rec", signal=TWO_LEADS):
    wfdb.wrsamp(
        name, 250, ["mV", "mV"], ["I", "II"], signal, fmt=["16", "16"], write_dir=str(folder)
    )
    return folder / f"{name}.hea"


def write_xdf(path, names=("dev",), missing=slice(0)):
    writer = XdfWriter(path, overwrite=True)
    kept = np.delete(np.arange(5000), missing)
    for name in names:
        stream = writer.stream(
            StreamHeader(SignalInfo(250, ("I", "<II> & µ"), name=name), "float32", name)
        )
        for part in np.array_split(kept, 50):
            writer.write(stream, TWO_LEADS[part], 50 + part / 250)
    writer.close()
    return path

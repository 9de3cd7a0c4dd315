"""In a session whose truth is known, every number is near the truth for its own span, or NaN."""

import csv
import json
import threading
import time

import numpy as np
import pylsl
import pytest
import pyxdf

import session_checks as checks
from helpers import invoke, until
from lsl_helpers import Recorded, outlet, unique, without_fill
from simulated_session import simulate
from streamecg import Settings, read
from streamecg.io.sinks import make_sink
from streamecg.live.recorder import Recorder
from streamecg.live.session import Session
from streamecg.live.source import SourceSearch
from streamecg.measures import MEASURES

TRACKS = ["beats", *(name for name, kind in MEASURES.items() if kind.needs == "heart")]
# The share of its true values that a field, or any of an epoch's, must give. Breathing needs 20 s
# after each start, and a gap in a short epoch leaves too little for a spectrum.
LEAST_GIVEN = {"breathing.rate": 0.55, "breathing.wave": 0.7, "epoch": 0.6}
USUALLY_GIVEN = 0.8
WORDS = ("marker", "st_unit", "lead", "flags")


class Played:
    """A simulated session that was sent through LSL to a run, which recorded it."""

    def __init__(self, seed, folder):
        self.truth, self.folder, self.name = simulate(seed), folder, unique()
        self.recording = folder / "session.xdf"
        self.options = {
            "species": self.truth.device.species,
            "measure": ",".join(TRACKS[1:]),
            "hrv_window": max(round(60 / self.truth.scale), 10),
        }
        self._play(np.random.default_rng(seed))
        streams = pyxdf.load_xdf(
            self.recording, dejitter_timestamps=False, synchronize_clocks=False
        )[0]
        self.streams = [
            (stream["info"]["name"][0].removeprefix(self.name), stream) for stream in streams
        ]
        self.stamps = without_fill(dict(self.streams)[""])["time_stamps"]
        self.true_times = np.flatnonzero(np.isfinite(self.truth.signal)) / self.truth.device.true_fs

    def _play(self, rng):
        truth, device, view = self.truth, self.truth.device, Recorded()
        source = outlet(self.name, device.declared_fs, unit="mV", speed=device.replay_speed)
        markers = outlet(f"{self.name}-experiment", 0, ("marker",), kind="Markers", format="string")
        session = Session(
            SourceSearch(self.name),
            Settings(**self.options),
            [view],
            recorder=Recorder([f"{self.name}-experiment"]),
        )
        session.recorder.sinks.add(make_sink(f"xdf:{self.recording}", overwrite=False))
        self._cleaned = 0
        session.publisher.listeners["clean"] = self._count
        thread = threading.Thread(target=session.run)
        thread.start()
        try:
            until(lambda: source.have_consumers() and markers.have_consumers(), 280)
            # The stamps lie in the past, so that minutes can be sent in seconds.
            self.start = pylsl.local_clock() - truth.duration / device.replay_speed - 1
            for seconds, text in truth.markers:
                markers.push_sample([text], self.start + seconds / device.replay_speed)
            present, first = np.flatnonzero(np.isfinite(truth.signal[:, 0])), 0
            while first < len(present):
                block = present[
                    first : first + rng.integers(1, device.longest_block * device.true_fs)
                ]
                stamps = self.start + block / device.true_fs / device.replay_speed
                source.push_chunk(
                    truth.signal[block], stamps.tolist() if len(block) > 1 else stamps[0]
                )
                first += len(block)
                self._wait_until_cleaned(first - device.longest_block * device.true_fs - 1)
            self._wait_until_cleaned(len(present))
        finally:
            session.stopping.set()
            thread.join()

    def rows(self, track):
        """Each published row: the true time of the input that it is stamped with, its span and its fields."""
        for stream in [stream for name, stream in self.streams if name == f"-{track}"]:
            described = stream["info"]["desc"][0]
            fields = [channel["label"][0] for channel in described["channels"][0]["channel"]]
            span = json.loads(f"[{described['streamecg'][0]['span'][0]}]")
            times = np.interp(stream["time_stamps"], self.stamps, self.true_times)
            for at, row in zip(times, stream["time_series"]):
                yield at, span, dict(zip(fields, row))

    def _count(self, rows, stamps):
        self._cleaned += len(stamps)

    def _wait_until_cleaned(self, count):
        """Keeps the sender from running ahead, which would merge its blocks. A run may hold a few."""
        deadline = time.monotonic() + 1
        while self._cleaned < count and time.monotonic() < deadline:
            time.sleep(0.0002)


@pytest.fixture(
    scope="module", params=[3, *(pytest.param(n, marks=pytest.mark.slow) for n in (0, 1, 2, 4, 5))]
)
def played(request, tmp_path_factory):
    return Played(request.param, tmp_path_factory.mktemp("session"))


def assert_right_and_enough(tally, fields):
    assert not tally.wrong, "\n".join([f"{len(tally.wrong)} values are wrong:", *tally.wrong[:40]])
    given = tally.given()
    assert set(given) >= fields
    assert not {
        field: share
        for field, share in given.items()
        if share < LEAST_GIVEN.get(field, LEAST_GIVEN.get(field.split(".")[0], USUALLY_GIVEN))
    }


def test_live(played):
    true_stamps = played.start + played.true_times / played.truth.device.replay_speed
    is_settled = true_stamps > played.start + checks.RATE_FOUND_SECONDS
    np.testing.assert_allclose(
        played.stamps[is_settled], true_stamps[is_settled], rtol=0, atol=0.01
    )
    truth, tally, fields = played.truth, checks.Tally(played.truth), set()
    for track in TRACKS:
        rows = list(played.rows(track))
        fields |= {f"{track}.{field}" for field in rows[0][2]}
        for at, span, row in rows:
            tally.check_track(track, at, span, row)
    assert_right_and_enough(tally, fields)
    labels = [(at, row["event"]) for at, _, row in played.rows("events") if len(row["event"]) == 1]
    assert_true_labels(truth, labels)
    assert_true_breath(truth, [(at, row["wave"]) for at, _, row in played.rows("breathing")])


def test_from_the_recording(played):
    truth, tally, fields = played.truth, checks.Tally(played.truth), set()
    flags = [
        part
        for name, value in played.options.items()
        for part in (f"--{name.replace('_', '-')}", value)
    ]

    def processed(*more):
        result = invoke(
            "process", played.recording, "--out", played.folder, "--overwrite", *flags, *more
        )
        assert result.exit_code == 0, result.output
        return json.loads((played.folder / "session-summary.json").read_text("utf-8"))

    def table(name):
        with (played.folder / f"session-{name}.csv").open() as file:
            return list(csv.DictReader(file))

    fs, samples = processed()["fs"], read(played.recording)[0][:, 0]
    assert (fs, len(samples)) == pytest.approx((truth.device.true_fs, len(truth.signal)), rel=0.003)
    np.testing.assert_allclose(
        samples[np.isfinite(samples)], truth.signal[np.isfinite(truth.signal)], atol=1e-6
    )

    def true_time(text):
        """The reader may round the rate a little, and a time in its results counts samples at that rate."""
        return np.interp(float(text), np.flatnonzero(np.isfinite(samples)) / fs, played.true_times)

    for track in TRACKS:
        _, span, published = next(played.rows(track))
        for row in table(track):
            at, values = (
                true_time(row["time"]),
                {f: float(row[f]) for f in published if f in row},
            )
            tally.check_track(track, at, span, values)
    assert_true_labels(truth, [(true_time(row["time"]), row["label"]) for row in table("beats")])
    assert_true_breath(
        truth, [(true_time(row["time"]), float(row["wave"])) for row in table("breathing")]
    )
    epochs = table("epochs")
    assert [row["marker"] for row in epochs] == [text for _, text in truth.markers]
    for row, (at, _) in zip(epochs, truth.markers):
        is_settled = at > checks.RATE_FOUND_SECONDS * truth.device.replay_speed
        assert true_time(row["start"]) == pytest.approx(at, abs=0.01 if is_settled else 0.25)
    processed("--epoch", 30 / truth.scale)
    for row in epochs + table("epochs"):
        start, end = (true_time(row.pop(edge)) for edge in ("start", "end"))
        values = {field: float(value) for field, value in row.items() if field not in WORDS}
        fields |= {f"epoch.{field}" for field in values.keys() - checks.OF_LONGER_EPOCHS}
        tally.check("epoch", start, values, checks.epoch_row(truth, start, end))
    assert_right_and_enough(tally, fields)


def assert_true_labels(truth, labels):
    """Outside the noise, nearly every beat is there once, and none has a class that it is not of."""
    labels = [(at, label) for at, label in labels if not checks.in_trouble(truth, at, at)]
    indices = [checks.beat_at(truth, at) for at, _ in labels]
    is_calm = truth.is_seen & ~checks.in_trouble(truth, truth.beats, truth.beats)
    assert len(indices) == len(set(indices)) > 0.95 * is_calm.sum()
    pairs = [
        ("N" if truth.is_normal[index] else "V", label)
        for index, (_, label) in zip(indices, labels)
    ]
    assert not [(true, label) for true, label in pairs if label not in (true, "Q")]
    assert np.mean([label == "Q" for _, label in pairs]) < 0.03


def assert_true_breath(truth, points):
    """The wave has no unit and no sign, but it is in step with the breath in each condition."""
    times, wave = np.array(points).T
    wave[checks.in_trouble(truth, times - checks.WAVE_SETTLES / truth.scale, times)] = np.nan
    for (start, _), end in zip(truth.markers, [*(at for at, _ in truth.markers[1:]), np.inf]):
        known = np.isfinite(wave) & (times > start) & (times < end)
        assert (
            abs(np.corrcoef(wave[known], np.interp(times[known], truth.grid, truth.breath))[0, 1])
            > 0.8
        )

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from streamecg import SettingsError, StreamEcgError, read
from text_forms import FORMS, VALUES, rows


def save(tmp_path, text, encoding="utf-8"):
    (tmp_path / "ecg.csv").write_bytes(text.encode(encoding))
    return tmp_path / "ecg.csv"


@pytest.mark.parametrize("form", FORMS)
def test_forms_that_people_save(tmp_path, form):
    text, label, unit = FORMS[form]
    samples, info = read(save(tmp_path, text))
    np.testing.assert_array_equal(samples, VALUES[:, None])
    assert (info.fs, info.units) == (250, (unit,))
    assert info.labels == (label,)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_endings(tmp_path, encoding, newline):
    samples, info = read(save(tmp_path, FORMS["german"][0].replace("\n", newline), encoding))
    assert np.array_equal(samples[:, 0], VALUES)
    assert info.units == ("µV",)


@pytest.mark.parametrize("separator", [" ", ",", ", ", ";"])
def test_a_signal_on_one_line_needs_its_rate(tmp_path, separator):
    path = save(tmp_path, separator.join(map(str, VALUES)))
    with pytest.raises(SettingsError, match="--fs"):
        read(path)
    assert np.array_equal(read(path, fs=250)[0][:, 0], VALUES)


def test_what_is_ambiguous_is_asked_for(tmp_path):
    with pytest.raises(SettingsError, match="--fs"):
        read(save(tmp_path, "time,ecg\n" + rows("{i},{v}")))
    with pytest.raises(SettingsError, match=r"says 500 Hz.*shows 250 Hz"):
        read(save(tmp_path, "rate: 500 Hz\ntime (s),ecg\n" + rows("{s},{v}")))
    path = save(tmp_path, "512,300\n498,310\n" * 50)
    with pytest.raises(SettingsError, match="--decimal"):
        read(path, fs=250)
    assert read(path, fs=250, decimal="comma")[0][0].tolist() == [512.3]
    assert read(path, fs=250, decimal="point")[0][0].tolist() == [512, 300]


def test_missing_cells_and_missing_rows_stay_missing(tmp_path):
    lines = rows("{s},{v}").splitlines()
    lines[3], lines[100], lines[101] = "0.012,NA", "0.4,", "0.404,#N/A"
    del lines[600:650]
    samples, info = read(save(tmp_path, "time,ecg\n" + "\n".join(lines)))
    expected = VALUES.copy()
    expected[[3, 100, 101, *range(600, 650)]] = np.nan
    np.testing.assert_array_equal(samples[:, 0], expected)
    assert info.fs == 250


@pytest.mark.parametrize("line", [0, 2, 500])
@pytest.mark.parametrize(
    ("bad", "message"), [("1.0,oops", "'oops' is not a number"), ("1,2,3", "3 columns")]
)
def test_a_bad_row_is_named(tmp_path, line, bad, message):
    lines = rows("{s},{v}").splitlines()
    lines[line] = bad
    with pytest.raises(StreamEcgError, match=f"line {line + 2}: .*{message}"):
        read(save(tmp_path, "time,ecg\n" + "\n".join(lines)))


@settings(
    max_examples=200,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(
    form=st.sampled_from(sorted(FORMS)),
    length=st.integers(0, 1500),
    edits=st.lists(
        st.tuples(st.integers(0, 1500), st.text('0123456789,.;:-eE"\t\n #naif\0µ', max_size=6)),
        max_size=5,
    ),
)
def test_damaged_text_is_read_or_refused_but_never_crashes(tmp_path, form, length, edits):
    text = FORMS[form][0][:length]
    for at, insert in edits:
        text = text[:at] + insert + text[at + 1 :]
    with suppress(StreamEcgError):
        samples, info = read(save(tmp_path, text))
        assert samples.shape[1] == info.channels
        assert 0 < info.fs < np.inf

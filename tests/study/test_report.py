"""The HTML report, and the picture that is drawn from the same parts."""

import warnings
from html.parser import HTMLParser

import numpy as np

from hearts import motion_noise, steady, with_intervals
from helpers import invoke
from result_tables import saved, study
from streamecg import __version__, synthetic_ecg
from streamecg.study.cached_analysis import load_cached_analysis

ECG = with_intervals(steady(70, 70))[0]
HOSTILE = '<img src=x onerror="alert(1)">&amp;'


class Page(HTMLParser):
    """``texts`` has what each kind of element holds."""

    def __init__(self, path):
        super().__init__()
        self.texts, self.addresses = {}, []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.texts.setdefault(tag, [])
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.setdefault(self.lasttag, []).extend([data] * bool(data.strip()))


def noisy():
    x = ECG.copy()
    x[7500:12_000] += motion_noise(18)
    return x


def test_the_doubtful_come_first_and_it_ends_with_the_methods(tmp_path):
    saved(tmp_path / "study", ECG, name="a-good.npz")
    saved(tmp_path / "study", noisy(), name="b-moved.npz")
    (tmp_path / "study/c-broken.edf").write_text("?")
    study(tmp_path / "study", tmp_path / "out", "--hf", "0.2,0.5", "--detrend", 300, "--fill", "on")
    page = Page(tmp_path / "out/table-report.html")
    assert page.texts["h2"] == ["c-broken.edf", "b-moved.npz", "a-good.npz", "Methods"]
    assert page.texts["figcaption"][0].startswith("Worst 10 s, from 0:30")
    assert [text.split()[0] for text in page.texts["figcaption"]] == ["Worst", "Typical"] * 2
    assert "N 71" in page.texts["dd"]
    for fact in (f"streamecg {__version__}", "n = 2", "HF 0.2–0.5 Hz", "λ = 300", "interpolated"):
        assert fact in page.texts["p"][-1]


def test_the_flag_of_one_epoch_is_explained(tmp_path):
    x = with_intervals(steady(70, 370))[0][: 300 * 250]
    x[87 * 250 : 92 * 250] = np.nan
    study(saved(tmp_path, x), tmp_path / "out", "--epoch", 60)
    page = Page(tmp_path / "out/table-report.html")
    assert any(text.startswith("long-gap: The holes between") for text in page.texts["li"])


def test_names_and_markers_stay_text_and_nothing_is_fetched(tmp_path):
    source = saved(tmp_path, ECG, markers=[(5, HOSTILE)], name="<b>&.npz", labels=[HOSTILE])
    study(source, tmp_path / "out", "--response", HOSTILE)
    page = Page(tmp_path / "out/table-report.html")
    assert not {"img", "script", "link"} & set(page.texts)
    assert HOSTILE in page.texts["td"] and HOSTILE[:24] in page.texts["text"]
    assert page.texts["h2"][0].endswith("<b>&.npz")
    assert page.addresses == ["#r1"]


def test_an_earlier_report_is_kept_without_overwrite_and_stops_no_call(tmp_path):
    for name in "ab":
        source = saved(tmp_path, ECG[:2000], name=f"{name}.npz")
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "constrained_layout")
            assert invoke("process", source, "--out", tmp_path / "out", "--plot").exit_code == 0
    assert Page(tmp_path / "out/report.html").texts["h2"][0].endswith("a.npz")


def test_a_mistyped_name_leaves_no_report_in_the_way(tmp_path):
    assert invoke("example", "--records", tmp_path / "data").exit_code == 0
    for name, status in (("heathy-synthetic.edf", 1), ("healthy-synthetic.edf", 0)):
        flags = "--out", tmp_path / "out", "--plot", "--mode", "live"
        assert invoke("process", tmp_path / "data" / name, *flags).exit_code == status
    assert Page(tmp_path / "out/report.html").texts["h2"][0].endswith("healthy-synthetic.edf")


def test_a_strip_is_of_the_lead_that_gave_the_beats_where_it_has_some(tmp_path):
    signal = np.c_[np.random.default_rng(0).integers(3, size=15000), synthetic_ecg(60, 250).signal]
    signal[4000:12_000, 1] = np.nan
    study(saved(tmp_path, signal, labels=["A2", "A3"]), tmp_path / "out")
    typical = load_cached_analysis(tmp_path / "out/a-analysis.npz").strips[0]
    assert (typical.channel, typical.start, len(typical.beats)) == (1, 50, 12)
    np.testing.assert_allclose(typical.raw, signal[12_500:, 1], atol=1e-6)

"""Leads whose beats do not coincide are different hearts, and a run never moves between them."""

import numpy as np
import pytest

import streamecg
from streamecg import SignalInfo, synthetic_ecg

FS, LABELS = 250, ("ECG1", "ECG2", "ECG3", "ECG4")


def amplifier(rates, seed, seconds=30):
    """A channel for each person, none of them in step with another."""
    rng = np.random.default_rng(seed)
    people = [
        synthetic_ecg(seconds + 2, FS, heart_rate=rate, seed=seed + rate).signal for rate in rates
    ]
    x = np.hstack([ecg[rng.integers(2 * FS) :][: seconds * FS] for ecg in people])
    return x + 0.01 * rng.standard_normal(x.shape)


def analysed(x, **options):
    return streamecg.process(
        x, SignalInfo(FS, LABELS[: x.shape[1]]), mode="live", measure="none", **options
    )


@pytest.mark.parametrize("fault", ["flat", "missing", "noisy"])
@pytest.mark.parametrize("at", [5, 12])
@pytest.mark.parametrize("rates", [(74, 49, 93, 87), (70, 76)])
def test_a_lead_that_fails_gives_no_rate_and_then_the_same_person(rates, at, fault):
    for seed in range(3):
        x = amplifier(rates, seed)
        own = analysed(x[: at * FS]).beats[-1].lead
        x[at * FS : (at + 6) * FS, own] = {
            "flat": 0.0,
            "missing": np.nan,
            "noisy": 3 * np.random.default_rng(seed).standard_normal(6 * FS),
        }[fault]
        out = analysed(x)
        assert {beat.lead for beat in out.beats} == {own}
        assert out.beats[-1].hr == pytest.approx(rates[own], abs=4)
        told = [event.detail for event in out.events if event.kind == "different hearts"]
        assert f"not beat with {LABELS[own]}" in told[-1] and "--person" in told[-1]


def test_another_lead_of_the_same_heart_takes_over_though_a_neighbour_is_clearer():
    x = amplifier((74, 93), 0)
    x = np.column_stack(
        (x, -0.4 * np.roll(x[:, 0], 18) + 0.03 * np.random.default_rng(0).standard_normal(len(x)))
    )
    x[15 * FS :, 0] = 0
    out = analysed(x)
    assert {beat.lead for beat in out.beats} == {0, 2} and out.beats[-1].time > 29
    assert all("ECG3 do" not in event.detail for event in out.events)


def test_a_person_has_only_their_own_channels():
    x = amplifier((74, 49, 93, 87), 0)
    x[2500:4000, 2] = 0
    out = analysed(x, person="cleo=ECG3", others="keep")
    assert out.info.labels == ("ECG3",) and {beat.lead for beat in out.beats} == {2}
    assert "different hearts" not in [event.kind for event in out.events]
    with pytest.raises(streamecg.SettingsError, match="ECG1 is not one of cleo's channels"):
        analysed(x, person="cleo=ECG3", lead="ECG1")

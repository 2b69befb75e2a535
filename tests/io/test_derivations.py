"""`--channel A-B`: an ECG that only the difference of two electrodes shows."""

import edfio
import numpy as np
import pandas as pd
import pytest

import bayeshrv as bh

from ..beats.synthetic_ecg import ecg, sinus_times

RATE, TIMES = 250, sinus_times(40)
HEART = ecg(TIMES, RATE)[: 32 * RATE]
COMMON = 3 * np.random.default_rng(1).standard_normal(HEART.size)  # at the reference electrode
ELECTRODES = {"EXG1-Ref": COMMON + HEART / 2, "EXG2-Ref": COMMON - HEART / 2, "Cz": COMMON}


def as_edf(path, rates=(RATE, RATE, RATE)):
    signals = [
        edfio.EdfSignal(values[:: RATE // rate], rate, label=label)
        for (label, values), rate in zip(ELECTRODES.items(), rates, strict=True)
    ]
    edfio.Edf(signals).write(path)


def as_csv(path):
    pd.DataFrame({"time_s": np.arange(HEART.size) / RATE} | ELECTRODES).to_csv(path, index=False)


@pytest.mark.parametrize("write", [as_edf, as_csv])
@pytest.mark.parametrize("channel", ["EXG1-EXG2", "EXG1-Ref - EXG2-Ref", "1-2"])
def test_the_difference_of_two_electrodes_cancels_their_common_noise(tmp_path, write, channel):
    write(path := tmp_path / "night")
    with pytest.raises(bh.BayesHRVError, match="does not seem to be an ECG"):
        bh.read(path, channel="EXG1-Ref")
    recording = bh.read(path, channel=channel)
    assert recording.ecg.lead.name == "EXG1-Ref - EXG2-Ref"
    assert recording.rr_ms[:38] == pytest.approx(1000 * np.diff(TIMES)[:38], abs=1.5)


def test_electrodes_on_two_clocks_or_one_electrode_twice_are_refused(tmp_path):
    as_edf(path := tmp_path / "night.edf", rates=(RATE, RATE, 125))
    with pytest.raises(bh.BayesHRVError, match="with the same rate"):
        bh.read(path, channel="EXG1-Cz")
    with pytest.raises(bh.BayesHRVError, match="no one channel"):
        bh.read(path, channel="3-Cz")

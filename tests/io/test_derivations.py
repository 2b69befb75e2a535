"""`--channel A-B`: an ECG that only the difference of two electrodes shows."""

import struct

import edfio
import numpy as np
import pandas as pd
import pytest
import wfdb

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


# The two electrodes as ADC counts of 1 µV and of 2.5 µV, stated in µV and in V.
STEPS_MV, UNITS, STEPS = (0.001, 0.0025), ("uV", "V"), (1, 2.5e-6)
COUNTS = np.rint(np.column_stack(list(ELECTRODES.values())[:2]) / STEPS_MV).astype("<i2")


def unlike_edf(path):
    signals = [
        edfio.EdfSignal(counts * step, RATE, physical_dimension=unit)
        for counts, step, unit in zip(COUNTS.T, STEPS, UNITS, strict=True)
    ]
    edfio.Edf(signals).write(path)


def unlike_wfdb(path, code="16"):
    scales = {"adc_gain": [1 / step for step in STEPS], "baseline": [0, 0], "fmt": [code] * 2}
    wfdb.wrsamp(
        "a", RATE, list(UNITS), ["A", "B"], d_signal=COUNTS, write_dir=str(path.parent), **scales
    )


def unlike_flac(path):
    unlike_wfdb(path, "516")


def unlike_biopac(path):
    data = struct.pack("<hiih4xd", 0, 38, 2000, 2, 1000 / RATE).ljust(2000, b"\0")
    for unit, step in zip((b"microV", b"Volts"), STEPS, strict=True):
        channel = struct.pack("<ih40s22x20sidd", 252, 0, b"", unit, len(COUNTS), step, 0)
        data += channel.ljust(250, b"\0") + struct.pack("<h", 1)
    path.write_bytes(data + struct.pack("<6h", 4, 0, 2, 2, 2, 2) + COUNTS.tobytes() + bytes(8))


def unlike_ishne(path):
    head = bytearray(b"ISHNE1.0".ljust(522, b"\0"))
    struct.pack_into("<4i130xh48x2h62xh", head, 10, 0, len(COUNTS), 522, 522, 2, 1000, 2500, RATE)
    path.write_bytes(head + COUNTS.tobytes())


@pytest.mark.parametrize(
    "write", [unlike_edf, unlike_wfdb, unlike_flac, unlike_biopac, unlike_ishne]
)
def test_electrodes_of_unlike_gain_and_unit_are_subtracted_in_millivolts(tmp_path, write):
    write(path := tmp_path / "a.dat")
    difference = bh.read(path, channel="1-2").ecg.lead.read(0, HEART.size)
    assert np.ptp(difference - HEART) < 0.005

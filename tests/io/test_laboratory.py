"""Every laboratory file among the shared traps, against its table of right answers."""

import numpy as np
import pandas as pd
import pytest

import bayeshrv as bh

CAUSES = {
    "wide_ragged.csv": "--column",
    "bcg_rate_line.txt": "waveform",
    "long_subjects.csv": "batch",
    "mri_volume_spikes.edf": "too regular for a heart",
}
# The table leaves out the intervals that MindWare cuts in two, whose parts are added here.
JOINED = {"mindware_segments.xlsx": 5}


def test_each_file_is_read_rightly_or_refused_with_its_cause(shared):
    folder = shared / "traps/laboratory"
    for row in pd.read_csv(folder / "expected.csv").fillna({"flags": ""}).itertuples():
        path = folder / row.file
        if row.file in CAUSES or row.flags:
            with pytest.raises(bh.BayesHRVError, match=CAUSES.get(row.file, "--rate")):
                bh.read(path)
        if row.file not in CAUSES:
            recording = bh.read(path, rate=float(row.flags.split()[1]) if row.flags else None)
            assert recording.n_intervals == row.n_intervals + JOINED.get(row.file, 0), row.file
            found = bh.indices(recording, warn=False).loc[["mean_rr", "rmssd"], "estimate"]
            errors = np.abs(found / [row.mean_ms, row.rmssd_ms] - 1)
            assert (errors < [0.002, 0.02]).all(), row.file
            assert recording.af_share == 0, row.file


def test_mindware_s_joined_intervals_are_those_of_the_uncut_series(shared):
    uncut = bh.read(shared / "traps/laboratory/polar_flow.json").rr_ms
    joined = bh.read(shared / "traps/laboratory/mindware_segments.xlsx").rr_ms
    np.testing.assert_allclose(joined[: uncut.size], uncut, atol=1.01)

import numpy as np
import pytest

from bayeshrv.review.workspace import Workspace

from ..beats.synthetic_ecg import sinus_times


@pytest.fixture
def true_ms():
    return np.diff(np.round(1000 * sinus_times(401)))


@pytest.fixture
def spoiled(true_ms, tmp_path):
    """A file in which beat 100 is missed and a false one follows beat 200."""
    rr = true_ms
    faulty = np.r_[rr[:99], rr[99] + rr[100], rr[101:200], 300, rr[200] - 300, rr[201:]]
    np.savetxt(tmp_path / "spoiled.txt", faulty, "%.0f")
    return tmp_path / "spoiled.txt"


@pytest.fixture
def open_review(tmp_path):
    def opened(source, number=0, **flags):
        return Workspace.start(str(source), tmp_path / "reviewed", flags).session(number)

    return opened

"""A short recording is classified without a compiler, and exactly as it would be with one."""

import numpy as np

import bayeshrv as bh
from bayeshrv.beats import loops


def test_five_minutes_need_no_compiler_and_give_the_same_bits(monkeypatch):
    rr_ms = 800 + 30 * np.random.default_rng(0).normal(size=350)
    rr_ms[100:102] = 520, 1080

    def results(rr_ms):
        recording = bh.read(rr_ms)
        return bh.classify_beats(recording), bh.indices(recording, warn=False)

    with monkeypatch.context() as patch:
        patch.setattr(loops, "_work_done", 0)
        patch.setattr(loops, "compiled", None)
        interpreted = results(rr_ms)
    monkeypatch.setattr(loops, "_WORTH_COMPILING", 0)
    assert interpreted[0]["kind"].iloc[100] == "ectopic"
    for ours, theirs in zip(interpreted, results(rr_ms), strict=True):
        assert ours.equals(theirs)

"""The order of the queue, and the R peak that a beat snaps to."""

from dataclasses import replace

import numpy as np
import pytest
import wfdb

import bayeshrv as bh
from bayeshrv.beats.ecg.lead import Lead
from bayeshrv.conventional.priority import Doubts
from bayeshrv.recording.history import History
from bayeshrv.review.queue import make_queue
from bayeshrv.review.strip import Strip, envelope

from ..beats.synthetic_ecg import ecg, sinus_times


def log_rmssd(recording, is_normal):
    pairs = is_normal[1:] & is_normal[:-1] & ~recording.gap_before[1:]
    return np.log(np.mean(np.diff(recording.rr_ms)[pairs] ** 2)) / 2


def with_doubts(true_ms, large, small):
    """Intervals 100 and 200 are longer by 300 and by 60 ms, and a gap follows interval 300."""
    rr_ms, p_normal = true_ms.copy(), np.ones(true_ms.size)
    rr_ms[[100, 200]] += 300, 60
    p_normal[[100, 200]] = large, small
    return replace(
        bh.Recording.from_intervals(rr_ms, "ms"),
        gap_before=np.arange(rr_ms.size) == 301,
        excluded=np.where(p_normal > 0.5, "", "ectopic"),
        p_normal=p_normal,
        labelled=True,
    )


def test_the_effect_is_that_of_reversing_the_label(true_ms):
    recording = with_doubts(true_ms, large=0.0, small=1.0)
    is_normal, rows = recording.excluded == "", np.arange(true_ms.size)
    reversed_ = [log_rmssd(recording, is_normal ^ (rows == row)) for row in rows]
    expected = reversed_ - log_rmssd(recording, is_normal)
    np.testing.assert_allclose(Doubts.of(recording).effect, expected, rtol=0.01, atol=1e-5)


def test_masking_an_interval_removes_only_the_differences_that_counted(true_ms):
    recording = with_doubts(true_ms, large=0.4, small=1.0)
    is_normal = recording.excluded == ""
    change = log_rmssd(recording, is_normal & (np.arange(400) != 101)) - log_rmssd(
        recording, is_normal
    )
    assert Doubts.of(recording).effect[101] == pytest.approx(change)


def test_a_slight_doubt_with_a_large_effect_comes_before_a_large_one_with_little(true_ms):
    priority = bh.classify_beats(with_doubts(true_ms, large=0.8, small=0.55))["priority"]
    assert priority.nlargest(2).index.tolist() == [100, 200]


def test_an_interval_too_long_to_count_has_no_priority(true_ms):
    recording = with_doubts(true_ms + 5000 * (np.arange(400) == 100), large=0.4, small=0.6)
    assert bh.classify_beats(recording)["priority"][100] == 0


def test_the_queue_is_settled_once_the_place_that_matters_is_checked(true_ms):
    history = History.of(with_doubts(true_ms, large=0.7, small=0.99))
    place = (before := make_queue(history.recording)).places[0]
    assert place.start_s < history.recording.end_s[100] < place.end_s
    checked = history.after({"action": "check", "start_s": place.start_s, "end_s": place.end_s})
    assert not before.is_settled
    assert make_queue(checked.recording).is_settled
    assert checked.recording.review.changed_beats == 0


def test_a_labelled_day_still_offers_its_largest_differences():
    rr_ms = np.diff(np.round(1000 * sinus_times(100_001)))
    rr_ms[[500, 70_000]] += 150, 200
    recording = replace(
        bh.Recording.from_intervals(rr_ms, "ms"), labelled=True, rhythm=np.full(100_000, "N")
    )
    queue = make_queue(recording)
    assert queue.is_settled
    middles_s = [(place.start_s + place.end_s) / 2 for place in queue.places[:2]]
    assert middles_s == pytest.approx(recording.end_s[[70_000, 500]], abs=1)


def test_an_episode_of_fibrillation_is_one_place(true_ms):
    af = np.random.default_rng(0).gamma(4, 80, 300).round() + 350
    recording = bh.Recording.from_intervals(np.r_[true_ms, af, true_ms], "ms")
    places = [
        p for p in make_queue(History.of(recording).recording).places if p.what == "fibrillation"
    ]
    assert [p.end_s - p.start_s for p in places] == pytest.approx([af.sum() / 1000], rel=0.1)


def test_the_queue_offers_the_flutter_that_could_not_be_classified(shared):
    recording = bh.read(shared / "ecg/mitdb/207.dat")
    places = [one for one in make_queue(recording).places if one.what == "unclassified"]
    assert any(one.start_s < 1600 < one.end_s for one in places)
    seen = tuple((one.start_s, one.end_s) for one in places)
    assert make_queue(recording).unclassified == len(places)
    assert make_queue(recording, seen).unclassified == 0


@pytest.mark.study
def test_twenty_places_remove_most_of_the_error_in_rmssd(shared):
    errors = []
    for path in sorted((shared / "ecg/mitdb").glob("*.atr")):
        reference = bh.read(path)
        is_nn = reference.excluded == ""
        if is_nn.mean() < 0.5 or "(AFIB" in "".join(wfdb.rdann(str(path)[:-4], "atr").aux_note):
            continue
        found = bh.read(path.with_suffix(".hea"), channel=1)
        end_s = reference.end_s + reference.offset_s
        twin = np.abs(found.end_s[:, None] - end_s).argmin(axis=1)
        is_true = np.abs(found.end_s - end_s[twin]) < 0.15
        is_true &= np.abs(found.rr_ms - reference.rr_ms[twin]) < 150
        table = bh.classify_beats(found)
        before = (table["kind"] == "normal").to_numpy()
        shown = [found.end_s > place.start_s + 1e-3 for place in make_queue(found).places[:20]]
        for rows, place in zip(shown, make_queue(found).places, strict=False):
            rows &= found.end_s < place.end_s + 1e-3
        top = table["priority"].rank(ascending=False, method="first").to_numpy() <= 20
        labels = [np.where(rows, is_true & is_nn[twin], before) for rows in (np.any(shown, 0), top)]
        truth = log_rmssd(reference, is_nn)
        errors.append([abs(log_rmssd(found, one) - truth) for one in (before, *labels)])
    before, *after = np.sum(errors, axis=0)
    assert len(errors) == 19
    assert max(after) < 0.4 * before


@pytest.mark.parametrize(("rate", "speed", "sign"), [(128, 1, 1), (500, 1, -1), (2000, 8, 1)])
def test_a_beat_snaps_to_its_peak_between_the_samples(rate, speed, sign):
    times = sinus_times(40, 0.8 / speed)
    shapes = np.where(np.arange(40) == 25, "ventricular", "sinus")
    lead = Lead.from_array(sign * ecg(times, rate, shapes, speed=speed), rate)
    strip = Strip(lead, 0.0, 0.8 / speed)

    def error_ms(k, off_s):
        snapped = strip.snap(times[k] + off_s / speed, 0.12 / speed, np.delete(times, [k, 25]))
        return 1000 * speed * abs(snapped - times[k])

    assert max(error_ms(k, off_s) for k in (1, 10, 39) for off_s in (-0.09, 0.08)) < 1
    assert error_ms(25, 0.06) < 12


def test_a_beat_stays_where_it_was_put_if_there_is_no_signal():
    strip = Strip(Lead.from_array(np.full(5000, np.nan), 250), 0.0, 0.8)
    assert [strip.snap(at, 0.1, np.array([3.0])) for at in (8.0, 99.0)] == [8.0, 99.0]


def test_a_wide_view_keeps_every_peak():
    values = np.zeros(100_000)
    values[[1234, 77_777]] = 5, -3
    time_s, shown = envelope(np.arange(values.size) / 250, values, 500)
    assert (shown.size, shown.max(), shown.min()) == (1000, 5, -3)
    assert time_s[shown.argmax()] == pytest.approx(1234 / 250, abs=0.5)

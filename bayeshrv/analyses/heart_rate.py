"""The experiments of Costa et al. (2012) on Gaussian mixtures of heart rate."""

import numpy as np
import pandas as pd

from bayeshrv.conventional.welch import welch
from bayeshrv.errors import BayesHRVError
from bayeshrv.families.mixture.greedy_em import greedy_em
from bayeshrv.inference.spec import MAX_COMPONENTS
from bayeshrv.recording import Recording
from bayeshrv.results.fit import fit
from bayeshrv.signals import make_signal
from bayeshrv.simulate import from_fit

FREQUENCY_EDGES_HZ = np.unique(
    np.r_[np.geomspace(0.0033, 0.04, 15), np.geomspace(0.04, 0.15, 13), np.geomspace(0.15, 0.4, 10)]
)
_SEGMENT = 4096


def ranked_components(
    recording: Recording, components: int | None = None, seed: int = 0
) -> pd.DataFrame:
    """Greedy EM's weight, mean and variance by rank, heaviest first.

    Without `components`, K is the one up to 10 with the best BIC for independent beats.
    """
    signal = make_signal(recording, "hr")
    sequence = greedy_em(signal, max_components=components or MAX_COMPONENTS, seed=seed)
    cost = 1.5 * np.log(signal.values.size)  # each component adds three parameters
    best = max(sequence, key=lambda m: m.log_likelihood - cost * m.weight.size)
    mixture = sequence[-1] if components else best
    table = pd.DataFrame(
        {"weight": mixture.weight, "mean": mixture.mu, "variance": mixture.sigma**2}
    )
    table = table.sort_values("weight", ascending=False)
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="rank"))


def _spectra(series: dict[str, np.ndarray], mean_s: float) -> pd.DataFrame:
    table = pd.DataFrame()
    for name, values in series.items():
        hz, table[name] = welch(values, 1 / mean_s, _SEGMENT)
    table = table.groupby(pd.cut(hz, FREQUENCY_EDGES_HZ), observed=False).mean()
    centres = np.sqrt(FREQUENCY_EDGES_HZ[:-1] * FREQUENCY_EDGES_HZ[1:])
    return table.set_axis(pd.Index(centres, name="hz"))


def dynamic_spectrum(recording: Recording, seed: int = 0) -> pd.Series:
    """As in `mixture_spectra`, that of a series simulated from the recording's fit of dynamic."""
    result = fit(recording, "dynamic", method="map", dependence="none", draws=20, warn=False)
    rr_ms = from_fit(result, n_beats=max(result.n, _SEGMENT), seed=seed).rr_ms
    return _spectra({"dynamic": 60_000 / rr_ms}, rr_ms.mean() / 1000)["dynamic"]


def mixture_spectra(recording: Recording, components: int = 3, seed: int = 0) -> pd.DataFrame:
    """Spectra of the heart rate in bpm^2/Hz: the `record`, and two series from its mixture.

    `independent` draws each beat's component afresh. `sequence` keeps the most probable component
    of each real beat. The spectra are Welch's over beat number, scaled to Hz by the mean interval,
    so that no interpolation colours them. `width_hz` is that of each band of frequencies.
    """
    signal, rng = make_signal(recording, "hr"), np.random.default_rng(seed)
    bpm, mixture = signal.values, greedy_em(signal, max_components=components, seed=seed)[-1]
    if bpm.size < _SEGMENT:
        raise BayesHRVError(
            f"{recording.name}: these spectra need {_SEGMENT} beats, and there are {bpm.size}. "
            "Use a longer recording."
        )
    z = (bpm[:, None] - mixture.mu) / mixture.sigma
    active = (np.log(mixture.weight / mixture.sigma) - z**2 / 2).argmax(axis=1)
    series = {
        "record": bpm,
        "independent": mixture.sample(bpm.size, rng),
        "sequence": rng.normal(mixture.mu[active], mixture.sigma[active]),
    }
    return _spectra(series, (60 / bpm).mean()).assign(width_hz=np.diff(FREQUENCY_EDGES_HZ))

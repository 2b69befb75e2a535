"""bayeshrv beside what a user would otherwise run, with a check that their answers agree.

    python benchmarks/peers.py [--data PHYSIONET_FOLDER] [--ecg WFDB_RECORD] [--update-page]

With a folder it uses nsr029, and otherwise a simulated day. `--ecg` needs NeuroKit2. Our times are
medians after a first run. Run it on an idle machine; it takes about two minutes.
"""

import sys
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import timing
from scipy import stats
from timing import once, rounded, warm

import bayeshrv as bh

SAME_LIKELIHOOD = 1e-4  # per beat
EM_SETTINGS = [(1e-3, 1), (1e-4, 1), (1e-5, 1), (1e-6, 1), (1e-7, 1), (1e-6, 3), (1e-7, 3)]
STABLE_POINTS = 200


@dataclass
class Row:
    """`ours` and `theirs` are in seconds. `target` is how many times faster we mean to be."""

    work: str
    peer: str
    ours: float
    theirs: float
    agreement: str
    agrees: bool
    target: float = 0

    def cells(self):
        ratio = self.theirs / self.ours
        return [
            self.work,
            self.peer,
            *(f"{rounded(seconds, 2)} s" for seconds in (self.ours, self.theirs)),
            f"{rounded(max(ratio, 1 / ratio), 2)} times {'faster' if ratio > 1 else 'slower'}",
            self.agreement + " (too far apart)" * (not self.agrees),
        ]


def plain_pymc(signal):
    """The usual model on the raw samples, with our priors and our share of steps for tuning."""
    import nutpie
    import pymc as pm

    histogram = bh.make_histogram(signal)
    with pm.Model() as model:
        mu = pm.Normal("mu", histogram.centre, 5 * histogram.spread)
        sigma = pm.LogNormal("sigma", np.log(histogram.spread), 1.5)
        inv_nu = pm.Truncated("inv_nu", pm.Exponential.dist(1.0), 0.001, 4.0)
        pm.StudentT("x", nu=1 / inv_nu, mu=mu, sigma=sigma, observed=signal.values)
    compiled = nutpie.compile_pymc_model(model)
    settings = {"chains": 2, "tune": 150, "draws": 500, "seed": 1, "progress_bar": False}
    return once(lambda: nutpie.sample(compiled, **settings))


def student_t(options):
    import arviz as az

    signal = bh.make_signal(bh.read(options.day, start="5min", duration="18h"), "lf")
    names = ["mu", "sigma", "inv_nu"]
    seconds, fit = warm(lambda: bh.fit(signal, "student-t", warn=False))
    peer_seconds, tree = plain_pymc(signal)
    ours = fit.tree["plain_posterior"].to_dataset()[names]
    theirs = tree["posterior"].to_dataset()[names]
    gap = float((abs(ours.mean() - theirs.mean()) / theirs.std()).to_dataarray().max())
    width = float(abs(ours.std() / theirs.std() - 1).to_dataarray().max())
    ess, peer_ess = (float(az.ess(draws).to_dataarray().min()) for draws in (ours, theirs))
    yield Row(
        "Student-t, 1,000 effective draws",
        "PyMC with nutpie",
        1000 * seconds / ess,
        1000 * peer_seconds / peer_ess,
        f"means within {gap:.2f} SD, SDs within {width:.0%}",
        gap < 0.5 and width < 0.1,
        target=150,
    )
    peer_seconds, (nu, _, sigma) = once(lambda: stats.t.fit(signal.values))
    mode_seconds, mode = warm(lambda: bh.fit(signal, "student-t", method="map", warn=False))
    for work, own, result, target in (
        ("Student-t posterior", seconds, fit, 5),
        ("Student-t mode", mode_seconds, mode, 50),
    ):
        estimates = result.estimates()
        gap = max(abs(estimates["nu"] / nu - 1), abs(estimates["sigma"] / sigma - 1))
        check = f"nu and sigma within {gap:.2%}", gap < 0.01
        yield Row(work, "SciPy's `t.fit`", own, peer_seconds, *check, target)


def stable(options):
    recording = bh.read(options.day)
    signal = bh.make_signal(recording, "increments")
    # SciPy knows no clock, so both get the same values with the rounding spread out again.
    jitter = np.random.default_rng(0).uniform(-0.5, 0.5, STABLE_POINTS) * signal.resolution_ms
    values = signal.values[:STABLE_POINTS] + jitter
    peer_seconds, (alpha, *_) = once(lambda: stats.levy_stable.fit(values, fbeta=0, floc=0))
    same = bh.fit(bh.Signal.from_values(values, "increments"), "stable", method="map", warn=False)
    gap = abs(same.estimates()["alpha"] - alpha)
    yield Row(
        "stable posterior of a day",
        f"SciPy's `levy_stable.fit` on {STABLE_POINTS} points",
        warm(lambda: bh.fit(recording, "stable", warn=False))[0],
        peer_seconds,
        f"alpha on those points within {gap:.3f}",
        gap < 0.02,
        target=40,
    )


def greedy_em(options):
    """scikit-learn is charged only for the cheapest of its settings that gets there."""
    from sklearn.mixture import GaussianMixture

    signal = bh.make_signal(bh.read(options.day), "hr")
    histogram, x = bh.make_histogram(signal), signal.values[:, None]
    seconds, mixtures = warm(lambda: bh.greedy_em(signal, max_components=options.components))
    total, gaps = 0.0, []
    for k, ours in enumerate(mixtures, 1):
        tries = []
        for tol, starts in EM_SETTINGS:
            peer = GaussianMixture(
                k, covariance_type="diag", tol=tol, n_init=starts, max_iter=5000, random_state=0
            )
            spent = once(lambda peer=peer: peer.fit(x))[0]
            theirs = type(ours)(
                peer.weights_, peer.means_.ravel(), peer.covariances_.ravel() ** 0.5
            )
            score = histogram.counts @ theirs.log_bin_probability(histogram.edges)
            tries.append(((ours.log_likelihood - score) / histogram.n, spent))
            if tries[-1][0] < SAME_LIKELIHOOD:
                break
        # Where it never gets there, it pays for the first setting that came as near as any.
        goal = max(SAME_LIKELIHOOD, min(tries)[0] + 1e-5)
        gap, spent = next(one for one in tries if one[0] < goal)
        total, gaps = total + spent, [*gaps, gap]
    yield Row(
        f"mixtures of 1 to {options.components} Gaussians",
        "scikit-learn",
        seconds,
        total,
        f"our log likelihood per beat leads by {min(gaps):.0e} to {max(gaps):.0e}",
        min(gaps) > -SAME_LIKELIHOOD,
        target=100,
    )


def ecg(options):
    """NeuroKit2 is charged only for finding and correcting beats, and for the same indices."""
    if not options.ecg:
        return
    import wfdb
    from ecg import neurokit as their_beats
    from index_peers import neurokit as their_indices

    record = wfdb.rdrecord(str(options.ecg.with_suffix("")), channels=[0])
    samples, rate = record.p_signal[:, 0], record.fs

    def theirs():
        opening, closing, _ = their_beats(samples, rate)
        return their_indices(1000 * (closing - opening), poincare=False)

    seconds, ours = warm(lambda: bh.indices(bh.Recording.from_ecg(samples, rate), warn=False), 3)
    with warnings.catch_warnings(action="ignore"):
        peer_seconds, found = warm(theirs, 3)
    gap = max(abs(ours["estimate"][k] / found[k] - 1) for k in ("mean_rr", "sdnn", "rmssd"))
    yield Row(
        f"{samples.size / rate / 60:.0f} minutes of ECG to indices",
        "NeuroKit2",
        seconds,
        peer_seconds,
        f"mean RR, SDNN and RMSSD within {gap:.1%}",
        gap < 0.1,
    )


def draw(rows, path):
    from matplotlib.ticker import FuncFormatter

    from bayeshrv.plots.style import BLUE, DATA, RED, legend, prepare, save

    ax = prepare(None, "Seconds, on a logarithmic scale", "")
    ax.figure.set_size_inches(7.5, 3.8)
    places, ours, theirs = range(len(rows)), [r.ours for r in rows], [r.theirs for r in rows]
    ax.hlines(places, ours, theirs, color=DATA, zorder=0)
    ax.plot(ours, places, "o", color=BLUE, label="bayeshrv")
    ax.plot(theirs, places, "s", color=RED, fillstyle="none", label="the peer")
    ax.set_yticks(places, [f"{r.work}\nagainst {r.peer.replace('`', '')}" for r in rows], size=8)
    ax.set(xscale="log", ylim=(len(rows) - 0.5, -0.5))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda seconds, _: f"{seconds:g}"))
    save(legend(ax), path)


def main():
    parts = {f.__name__.replace("_", "-"): f for f in (student_t, stable, greedy_em, ecg)}
    parser = timing.make_parser(__doc__)
    parser.add_argument("--ecg", type=Path, help="a WFDB record with an ECG in sinus rhythm")
    parser.add_argument("--components", type=int, default=3, help="the largest mixture")
    parser.add_argument("--only", default=",".join(parts), help="by default %(default)s")
    options = parser.parse_args()
    if unknown := set(options.only.split(",")) - set(parts):
        parser.error(f"unknown part {', '.join(unknown)}; choose from {', '.join(parts)}")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        options.day = timing.find_records(options.data, Path(folder))[0]
        for name in options.only.split(","):
            seconds, found = once(lambda name=name: list(parts[name](options)))
            print(f"{name}: measured in {seconds:.0f} s", file=sys.stderr, flush=True)
            rows += found
    libraries = ["pymc", "nutpie", "scipy", "scikit-learn", *["neurokit2"] * bool(options.ecg)]
    header = ["work", "peer", "ours", "theirs", "we are", "agreement"]
    table = timing.markdown(header, [row.cells() for row in rows])
    text = f"{timing.setting(options.data, *libraries)}\n\n{table}"
    print(text + "\n")
    for row in rows:
        if row.theirs < row.target * row.ours:
            print(f"{row.work} misses its target of {row.target} times faster.")
    if options.update_page:
        timing.update_page("peers", text)
        draw(rows, timing.PAGE.parent / "images" / "peers.png")


if __name__ == "__main__":
    main()

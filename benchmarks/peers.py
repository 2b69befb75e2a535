"""bayeshrv and its peers side by side, with a check that their answers agree.

    python benchmarks/peers.py [--data PHYSIONET_FOLDER] [--only student-t,stable,...]

With a folder it uses nsr029 and the records of n-chf-st.csv, and otherwise simulated days. Our
times are medians after a first run. Run it on an idle machine; it takes about a quarter of an hour.
"""

import argparse
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from scipy import stats

import bayeshrv as bh

BAYESHRV = [sys.executable, "-m", "bayeshrv"]
IMPORTS = [sys.executable, "-c", "import pymc, nutpie, arviz"]
SAME_LIKELIHOOD = 1e-4  # per beat


@dataclass
class Data:
    folder: Path
    day: Path
    records: list[Path]


@dataclass
class Row:
    """The ratio is how many times faster we are, or with `at_most` how many times as long."""

    work: str
    ours: float
    peer: float
    target: float
    at_most: bool = False
    agreement: str = ""
    agrees: bool = True
    cold: float | None = None
    unit: str = "s"

    def __str__(self):
        ratio = self.ours / self.peer if self.at_most else self.peer / self.ours
        met = self.agrees and (ratio <= self.target if self.at_most else ratio >= self.target)
        cells = [
            self.work,
            f"{self.cold:.3g} s" if self.cold else "",
            f"{self.ours:.3g} {self.unit}",
            f"{self.peer:.3g} {self.unit}",
            f"{float(f'{ratio:.3g}'):g} times {'as long' if self.at_most else 'faster'}",
            f"{'at most ' * self.at_most}{self.target:g}",
            "yes" if met else "**no**",
            self.agreement + " (too far apart)" * (not self.agrees),
        ]
        return f"| {' | '.join(cells)} |"


def once(work):
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def warm(work, repeats=7):
    result = work()
    return statistics.median(once(work)[0] for _ in range(repeats)), result


def process(command, **environment):
    settings = {"env": os.environ | environment, "check": True, "capture_output": True}
    return lambda: subprocess.run([str(part) for part in command], **settings)


def empty_cache(data):
    folder = Path(tempfile.mkdtemp(dir=data.folder)).as_posix()
    return {"PYTENSOR_FLAGS": f'base_compiledir="{folder}"', "NUMBA_CACHE_DIR": folder}


def plain_pymc(signal):
    """The usual model on the raw samples, with our default priors."""
    import nutpie
    import pymc as pm

    histogram = bh.make_histogram(signal)
    with pm.Model() as model:
        mu = pm.Normal("mu", histogram.centre, 5 * histogram.spread)
        sigma = pm.LogNormal("sigma", np.log(histogram.spread), 1.5)
        inv_nu = pm.Truncated("inv_nu", pm.Exponential.dist(1.0), 0.001, 4.0)
        pm.StudentT("x", nu=1 / inv_nu, mu=mu, sigma=sigma, observed=signal.values)
    compiled = nutpie.compile_pymc_model(model)
    return once(lambda: nutpie.sample(compiled, chains=4, draws=1000, seed=1, progress_bar=False))


def student_t(data):
    import arviz as az

    signal = bh.make_signal(bh.read(data.day, start="5min", duration="18h"), "lf")
    names = ["mu", "sigma", "inv_nu"]
    seconds, fit = warm(lambda: bh.fit(signal, "student-t", warn=False))
    peer_seconds, tree = plain_pymc(signal)
    ours = fit.tree["plain_posterior"].to_dataset()[names]
    theirs = tree["posterior"].to_dataset()[names]
    gap = float((abs(ours.mean() - theirs.mean()) / theirs.std()).to_dataarray().max())
    width = float(abs(ours.std() / theirs.std() - 1).to_dataarray().max())
    ess, peer_ess = (float(az.ess(draws).to_dataarray().min()) for draws in (ours, theirs))
    yield Row(
        "Student-t, time per effective sample, against PyMC with nutpie on the raw samples",
        1000 * seconds / ess,
        1000 * peer_seconds / peer_ess,
        150,
        agreement=f"means within {gap:.2f} SD, SDs within {width:.0%}",
        agrees=gap < 0.5 and width < 0.1,
        unit="ms",
    )
    peer_seconds, (nu, _, sigma) = warm(lambda: stats.t.fit(signal.values), 3)
    mode_seconds, mode = warm(lambda: bh.fit(signal, "student-t", method="map", warn=False))
    for work, own, result, target in (
        ("posterior", seconds, fit, 5),
        ("MAP", mode_seconds, mode, 50),
    ):
        estimates = result.estimates()
        gap = max(abs(estimates["nu"] / nu - 1), abs(estimates["sigma"] / sigma - 1))
        check = {"agreement": f"within {gap:.2%}", "agrees": gap < 0.01}
        yield Row(f"Student-t {work}, against `t.fit`", own, peer_seconds, target, **check)


def stable(data):
    recording = bh.read(data.day)
    signal = bh.make_signal(recording, "increments")
    # SciPy knows no clock, so both get the same 500 values with the rounding spread out again.
    jitter = np.random.default_rng(0).uniform(-0.5, 0.5, 500) * signal.resolution_ms
    values = signal.values[:500] + jitter
    peer_seconds, (alpha, *_) = once(lambda: stats.levy_stable.fit(values, fbeta=0, floc=0))
    same = bh.fit(bh.Signal.from_values(values, "increments"), "stable", method="map", warn=False)
    gap = abs(same.estimates()["alpha"] - alpha)
    yield Row(
        "stable posterior on a day, against `levy_stable.fit` on 500 points",
        warm(lambda: bh.fit(recording, "stable", warn=False))[0],
        peer_seconds,
        40,
        agreement=f"alpha on those points within {gap:.3f}",
        agrees=gap < 0.02,
    )


def greedy_em(data):
    """scikit-learn is charged only for the cheapest of its settings that gets there."""
    from sklearn.mixture import GaussianMixture

    signal = bh.make_signal(bh.read(data.day), "hr")
    histogram, x = bh.make_histogram(signal), signal.values[:, None]
    seconds, mixtures = warm(lambda: bh.greedy_em(signal, max_components=5))
    total, gaps = 0.0, []
    for k, ours in enumerate(mixtures, 1):
        tries = []
        for tol, starts in [
            (1e-3, 1),
            (1e-4, 1),
            (1e-5, 1),
            (1e-6, 1),
            (1e-7, 1),
            (1e-6, 3),
            (1e-7, 3),
        ]:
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
        "greedy EM for K = 1 to 5, against scikit-learn",
        seconds,
        total,
        100,
        agreement=f"our log likelihood per beat leads by {min(gaps):.0e} to {max(gaps):.0e}",
        agrees=min(gaps) > -SAME_LIKELIHOOD,
    )


def commands(data):
    text, imports = data.folder / "day.txt", warm(process(IMPORTS), 3)[0]
    np.savetxt(text, bh.read(data.day).rr_ms, "%.4f")
    for name, arguments, target, compiles in (
        ("fit", ["fit", data.day, "--model", "stable"], 2.5, True),
        ("report", ["report", data.day, "--out", data.folder / "report.html"], 10, True),
        ("--help", ["--help"], 0.2, False),
        ("inspect", ["inspect", text], 0.5, False),
    ):
        run = process(BAYESHRV + arguments, **empty_cache(data))
        cold = once(run)[0]
        seconds = statistics.median(once(run)[0] for _ in range(1 if name == "report" else 3))
        work = f"`bayeshrv {name}`, against importing PyMC, nutpie and ArviZ"
        yield Row(work, seconds, imports, target, at_most=True, cold=cold if compiles else None)


def batch(data):
    import wfdb

    manifest, out = data.folder / "people.csv", data.folder / "cohort"
    pd.DataFrame({"path": data.records, "group": "all"}).to_csv(manifest, index=False)
    bh.fit(data.day, "stable", warn=False)
    seconds = once(
        process([*BAYESHRV, "batch", manifest, "--model", "stable", "--out", out, "--jobs", 2])
    )[0]
    peer = once(
        lambda: [wfdb.rdann(str(p.with_suffix("")), p.suffix[1:]).ann_len for p in data.records]
    )[0]
    good, n = (bh.load_cohort(out).summary()["status"] == "ok").sum(), len(data.records)
    check = {"agreement": f"{good} of {n} converged", "agrees": good == n}
    yield Row(
        f"`batch` of {n} records on 2 cores, against `wfdb.rdann`",
        seconds,
        peer,
        1.5,
        True,
        **check,
    )


def peak_megabytes(command):
    child, peak = (
        psutil.Popen(
            [str(part) for part in command], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ),
        0,
    )
    while child.poll() is None:
        try:
            peak = max(peak, child.memory_info().rss)
        except psutil.NoSuchProcess:
            break
        time.sleep(0.005)
    if child.wait():
        raise RuntimeError(f"{command} failed")
    return peak / 1e6


def ten_days(data):
    """Ten records end to end, against the mean of the same ten alone."""
    days = [bh.read(path).rr_ms for path in data.records[:10]]
    files = [data.folder / f"part{k}.txt" for k in range(11)]
    for path, rr_ms in zip(files, [*days, np.concatenate(days)], strict=True):
        np.savetxt(path, rr_ms, "%.4f")
    times = []
    for path in files:
        reading, recording = warm(lambda path=path: bh.read(path), 1)
        own = {"reading text": reading}
        for model, kind in (("stable", "increments"), ("student-t", "lf")):
            binning, histogram = warm(
                lambda r=recording, k=kind: bh.make_histogram(bh.make_signal(r, k)), 3
            )
            sampling = warm(lambda h=histogram, m=model: bh.fit(h, m, warn=False), 3)[0]
            own |= {f"making and binning `{kind}`": binning, f"sampling `{model}`": sampling}
        times.append(own)
    table = pd.DataFrame(times)
    for name, seconds in table.iloc[-1].items():
        # Linear growth is 10; the rest allows for data that no longer fit the processor's cache.
        target = 1.5 if name.startswith("sampling") else 15
        yield Row(f"10 days against 1, {name}", seconds, table[name][:10].mean(), target, True)
    peak = max(
        peak_megabytes([*BAYESHRV, "fit", files[-1], "--model", m]) for m in ("stable", "student-t")
    )
    yield Row("peak memory of `fit` on 10 days, against 1 GB", peak / 1000, 1, 1, True, unit="GB")


def find_data(physionet, folder):
    if physionet:
        records = [
            physionet.absolute() / path for path in pd.read_csv(physionet / "n-chf-st.csv")["path"]
        ]
        return Data(folder, physionet / "nsr2db" / "nsr029.ecg", records)
    import wfdb

    for seed in range(10):
        ticks = np.round(bh.simulate.feedback(rate=128, seed=seed).end_s * 128).astype(int)
        wfdb.wrann(f"day{seed}", "atr", ticks, ["N"] * ticks.size, fs=128, write_dir=str(folder))
    return Data(folder, folder / "day0.atr", [folder / f"day{k % 10}.atr" for k in range(157)])


def main():
    parts = {
        f.__name__.replace("_", "-"): f
        for f in (student_t, stable, greedy_em, commands, batch, ten_days)
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="the folder of PhysioNet databases")
    parser.add_argument("--only", default=",".join(parts), help="by default %(default)s")
    options = parser.parse_args()
    if unknown := set(options.only.split(",")) - set(parts):
        parser.error(f"unknown part {', '.join(unknown)}; choose from {', '.join(parts)}")
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("pymc", "nutpie", "scipy", "scikit-learn")
    )
    print(
        f"{'Real' if options.data else 'Simulated'} records; {os.cpu_count()} cores, "
        f"{platform.machine()}, Python {platform.python_version()}, {libraries}.\n\n"
        "| work | ours, cold | ours, warm | peer | ratio | target | met | agreement |\n"
        + "| --- " * 8
        + "|"
    )
    with tempfile.TemporaryDirectory() as folder:
        data = find_data(options.data, Path(folder))
        for name in options.only.split(","):
            for row in parts[name](data):
                print(row, flush=True)


if __name__ == "__main__":
    main()

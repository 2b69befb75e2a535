"""Time each family on a day of beats and print a Markdown table.

    uv run python benchmarks/fit_speed.py [--data RECORDING] [--models a,b] [--repeats N]

A timed fit starts from the recording, so it includes the signal, the histogram, the search for the
mode and the diagnostics. MCMC is 4 chains of 1,000 draws. Run it on an otherwise idle machine.
"""

import argparse
import statistics
import sys

import timing

import bayeshrv as bh
from bayeshrv.families import FAMILIES

SETTINGS = [
    {"method": method, "dependence": dependence}
    for method in ("mcmc", "map")
    for dependence in ("none", "blocks")
]
HEADER = [
    "model", "signal", "first fit (s)", "MCMC, independent (s)", "MCMC, blocks (s)",
    "MAP, independent (s)", "MAP, blocks (s)", "peak memory so far (MB)",
]  # fmt: skip


def seconds(recording: bh.Recording, model: str, **settings) -> float:
    return timing.once(lambda: bh.fit(recording, model, warn=False, **settings))[0]


def peak_memory() -> str:
    """The largest resident size that this process has had, in MB."""
    if sys.platform == "win32":
        return "not measured"
    import resource

    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 1e6:.0f}"


def measure(recording: bh.Recording, model: str, repeats: int) -> list[str]:
    first = seconds(recording, model)
    # Taking the settings in turn spreads any drift of the machine over all of them.
    rounds = [
        [seconds(recording, model, seed=seed, **settings) for settings in SETTINGS]
        for seed in range(repeats)
    ]
    medians = [f"{statistics.median(times):.3f}" for times in zip(*rounds, strict=True)]
    return [f"`{model}`", FAMILIES[model].default_signal, f"{first:.1f}", *medians, peak_memory()]


def print_row(cells: list[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", help="a recording; by default a simulated day")
    parser.add_argument("--models", default=",".join(FAMILIES), help="by default all")
    parser.add_argument("--repeats", type=int, default=3, help="fits per median (default 3)")
    options = parser.parse_args(arguments)
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")

    recording = bh.read(options.data) if options.data else bh.simulate.feedback(rate=128)
    print(
        f"{recording.name}{' (simulated)' if recording.simulated else ''}: "
        f"{recording.n_intervals:,} intervals. "
        f"{timing.setting(not recording.simulated, 'pymc', 'nutpie')} "
        "The first fit compiles the model or "
        f"loads it from the disk cache; the other times are medians of {options.repeats} after it. "
        "All models run in one process.\n"
    )
    print_row(HEADER)
    print_row(["---"] * len(HEADER))
    for model in options.models.split(","):
        print_row(measure(recording, model, options.repeats))


if __name__ == "__main__":
    main()

"""How long each command takes as a whole process, in units of importing PyMC, nutpie and ArviZ.

    python benchmarks/commands.py [--data PHYSIONET_FOLDER] [--update-page]

With a folder it uses nsr029 and the records of n-chf-st.csv, and otherwise simulated days. `groups`
and `regress` are timed if designs/gudb lies beside that folder. A cold run starts from empty
compile caches. Run it on an idle machine; it takes about five minutes.
"""

import compileall
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import timing

import bayeshrv as bh

IMPORTS = [sys.executable, "-c", "import pymc, nutpie, arviz"]


def run(command, cache=None, repeats=1):
    """The median wall and processor seconds. `cache` is a folder for all compiled code."""
    environment = os.environ.copy()
    if cache:
        environment["PYTENSOR_FLAGS"] = f'base_compiledir="{cache.as_posix()}"'
        environment["NUMBA_CACHE_DIR"] = str(cache)
    times = []
    for _ in range(repeats):
        before = os.times()
        wall, done = timing.once(
            lambda: subprocess.run(map(str, command), env=environment, capture_output=True)
        )
        if done.returncode:
            sys.exit(f"{command} failed:\n{done.stderr.decode(errors='replace')}")
        times.append((wall, sum(os.times()[2:4]) - sum(before[2:4])))
    return np.median(times, axis=0)


def cases(day, records, folder):
    """Each one's name, arguments, cache, repeats and target. A cache is cold at its first use."""
    rr_ms, manifest = bh.read(day).rr_ms, folder / "people.csv"
    unlabelled, short = folder / "day.txt", folder / "five-minutes.txt"
    np.savetxt(unlabelled, rr_ms, "%.4f")
    np.savetxt(short, rr_ms[np.cumsum(rr_ms) // 300_000 == 12], "%.4f")  # from the second hour
    pd.DataFrame({"path": records, "group": "all"}).to_csv(manifest, index=False)
    fit, page = ["fit", day, "--model", "stable"], ["--out", folder / "report.html"]
    batch = ["batch", manifest, "--model", "stable", "--out", folder / "cohort"]
    return [
        ("`--help`", ["--help"], "help", 3, 0.2),
        ("`fit --model stable --method map`, cold", [*fit, "--method", "map"], "map", 1, 2),
        ("`fit --model stable`, cold", fit, "fit", 1, 6),
        ("`fit --model stable`, warm", fit, "fit", 1, 2.5),
        ("`report`, cold", ["report", day, *page], "report", 1, 6),
        ("`report`, warm", ["report", day, *page], "report", 3, 2.5),
        (None, ["report", short, *page], "report", 1, None),  # it may need other code
        ("`report` on five minutes, warm", ["report", short, *page], "report", 1, 2),
        ("`indices`, cleaning included, cold", ["indices", unlabelled], "beats", 1, None),
        ("`indices`, cleaning included, warm", ["indices", unlabelled], "beats", 3, 1.5),
        ("`inspect` with the model of beats, warm", ["inspect", unlabelled], "beats", 3, 0.7),
        (None, ["inspect", unlabelled], "fit", 1, None),  # a record of the batch has no labels
        (f"`batch --model stable` on {len(records)} days, warm", batch, "fit", 1, 12),
    ]


def study_cases(manifest, folder):
    """The comparison of five tasks within people, with its page, in the form of `cases`."""
    study, page = folder / "study", ["--out", folder / "study.html"]
    yield (
        None,
        ["batch", manifest, "--model", "indices", "--rate", 250, "--out", study],
        "beats",
        1,
        None,
    )
    for name, question in [
        ("groups", ["--parameter", "rmssd"]),
        ("regress", ["rmssd ~ group + (1 | subject)"]),
    ]:
        for state, repeats, target in [("cold", 1, 6), ("warm", 3, 2)]:
            work = f"`{name}` on `gudb`, with its page, {state}"
            yield work, [name, study, *question, *page], name, repeats, target


def main():
    options = timing.make_parser(__doc__).parse_args()
    compileall.compile_dir(Path(bh.__file__).parent, quiet=2)  # as installing the package does
    with tempfile.TemporaryDirectory() as name:
        folder, times, units = Path(name), [], [run(IMPORTS, repeats=2)]
        day, records = timing.find_records(options.data, folder)
        to_time = cases(day, records, folder)
        if options.data and (gudb := options.data / "../designs/gudb/manifest.csv").is_file():
            to_time += study_cases(gudb, folder)
        for work, arguments, cache, repeats, target in to_time:
            seconds = run([*timing.BAYESHRV, *arguments], folder / cache, repeats)
            if work:
                times.append((work, seconds, target))
                print(f"{work}: {seconds[0]:.1f} s", file=sys.stderr, flush=True)
            if work == "`report`, cold":  # the unit is taken early, midway and late
                units.append(run(IMPORTS))
        unit = np.median([*units, run(IMPORTS)], axis=0)
        converged = (bh.load_cohort(folder / "cohort").summary()["status"] == "ok").sum()

    rows = [[work, *(timing.rounded(x, 2) for x in (s[0], *(s / unit)))] for work, s, _ in times]
    header = ["`bayeshrv ...`", "seconds", "units, by the clock", "units, by processor time"]
    text = (
        f"{timing.setting(options.data, 'pymc', 'nutpie', 'numba')} The unit was {unit[0]:.1f} s, "
        f"and {converged} of the batch's {len(records)} fits converged.\n\n"
        + timing.markdown(header, rows)
    )
    print(text + "\n")
    for work, seconds, target in times:
        if target and seconds[0] > target * unit[0]:
            print(f"{work} misses its target of {target} units.")
    if options.update_page:
        timing.update_page("commands", text)


if __name__ == "__main__":
    main()

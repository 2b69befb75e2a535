"""How long `make test` takes from empty compile caches, in the units of commands.py.

    python benchmarks/quick_tests.py [--update-page]

Run it in the project's root, on an idle machine. It tests a clone of the last commit, which has no
real recordings beside it, and fails if the tests take over 60 units.
"""

import sys
import tempfile
from pathlib import Path

import timing
from commands import IMPORTS, run

LIMIT = 60

if __name__ == "__main__":
    options = timing.make_parser(__doc__).parse_args()
    before, _ = run(IMPORTS, repeats=3)
    with tempfile.TemporaryDirectory() as folder:
        clone = Path(folder, "bayeshrv")
        run(["git", "clone", ".", clone])
        run(["make", "-C", clone, "install"])
        seconds, _ = run(["make", "-C", clone, "test"], Path(folder, "cache"))
    after, _ = run(IMPORTS, repeats=3)
    units = seconds / ((before + after) / 2)
    text = (
        f"From empty caches and without the real recordings, `make test` took {seconds:.0f} s on 2 "
        f"cores, which is {units:.0f} units."
    )
    print(text)
    if options.update_page:
        timing.update_page("quick tests", text)
    sys.exit(f"That is over {LIMIT}. Mark the slowest tests `study`." if units > LIMIT else 0)

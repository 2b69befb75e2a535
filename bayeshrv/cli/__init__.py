"""The `bayeshrv` command. It parses, calls the library and prints, and nothing else.

Commands reach the library through the package's lazy names, so `--help` loads none of it.
"""

import atexit
import gc
import io
import os
import sys

import click

from bayeshrv._version import __version__
from bayeshrv.cli.batch import batch
from bayeshrv.cli.beats import beats, inspect
from bayeshrv.cli.fit import compare, fit
from bayeshrv.cli.groups import groups
from bayeshrv.cli.indices import indices
from bayeshrv.cli.plan import plan
from bayeshrv.cli.regress import regress
from bayeshrv.cli.report import demo, report
from bayeshrv.cli.reproduce import download, reproduce
from bayeshrv.cli.review import review
from bayeshrv.cli.simulate import simulate
from bayeshrv.cli.windows import windows

__all__ = ["main"]


@click.group(
    commands=[
        demo,
        inspect,
        beats,
        review,
        indices,
        fit,
        compare,
        report,
        windows,
        batch,
        groups,
        regress,
        plan,
        reproduce,
        simulate,
        download,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="A research tool, not a medical device.",
)
@click.version_option(__version__, prog_name="bayeshrv")
def main() -> None:
    """Bayesian models of heartbeat (RR) interval distributions.

    Start with `bayeshrv demo`, or with `bayeshrv report FILE --out report.html`.
    """
    # Importing and compiling make millions of objects that live to the end. Searching them for
    # garbage, again and again and once more on exit, would take a tenth of a command's time.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    # OpenBLAS's idle threads would spin for 2^26 cycles after each call, on a core that we need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    # A pipe on Windows has a narrow code page, and a record's name may lie outside it.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")

"""Install the package as a user would, and run the demo outside the checkout with no C compiler.

    python scripts/check_install.py [--uv UV] [--python PATH ...] [--source wheel git]

The git source is the checkout's last commit.
"""

import argparse
import itertools
import os
import re
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SHIPPED = {"bayeshrv/py.typed", "bayeshrv/reporting/page.html", "bayeshrv/reference/ranges.csv"}


def run(*command, **options):
    subprocess.run([str(part) for part in command], check=True, **options)


def build_wheel(uv, folder):
    run(uv, "build", "--quiet", "--out-dir", folder, ROOT)
    [wheel] = folder.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        if missing := SHIPPED - set(archive.namelist()):
            raise SystemExit(f"The wheel lacks {missing}.")
    return wheel


def check(uv, python, source, folder):
    run(
        uv,
        "venv",
        "--quiet",
        "--no-python-downloads",
        "--python",
        python,
        folder / "env",
        cwd=folder,
    )
    programs = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
    package = build_wheel(uv, folder) if source == "wheel" else f"git+{ROOT.as_uri()}"
    run(uv, "pip", "install", "--quiet", "--python", folder / "env", package, cwd=folder)
    bare = {k: v for k, v in os.environ.items() if k not in ("CC", "CXX", "PYTHONPATH")}
    run(programs / "bayeshrv", "demo", cwd=folder, env=bare | {"PATH": str(programs)})
    page = (folder / "bayeshrv-demo" / "report.html").read_text(encoding="utf-8")
    if "not given" in page or "Healthy range" not in page:
        raise SystemExit("The demo's report is incomplete.")
    version = re.search(r"Python [\d.]+\d", page)[0]
    print(f"The {source} install runs the demo on {version}.", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--uv", default="uv")
    parser.add_argument("--python", nargs="+", default=[sys.executable])
    parser.add_argument("--source", nargs="+", choices=["wheel", "git"], default=["wheel"])
    options = parser.parse_args()
    uv = Path(options.uv).absolute() if Path(options.uv).is_file() else options.uv
    for python, source in itertools.product(options.python, options.source):
        with tempfile.TemporaryDirectory() as folder:
            check(uv, python, source, Path(folder))


if __name__ == "__main__":
    main()

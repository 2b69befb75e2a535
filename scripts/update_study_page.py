"""Put a finished study's table and figures into its page of the docs.

    python scripts/update_study_page.py STUDY OUT

The table replaces the page's last section. The page's own sentences are for you to revise.
"""

import re
import shutil
import sys
from pathlib import Path

import pandas as pd

from bayeshrv.studies.run import readable

HEADING = "## Every row\n"


def as_number(text):
    try:
        return float(text)
    except ValueError:
        return text.removeprefix("'")


def main(study, out):
    page = Path(__file__).resolve().parents[1] / "docs" / "studies" / f"{study}.md"
    text = page.read_text(encoding="utf-8").partition(HEADING)[0]
    for name in re.findall(rf"\(\.\./images/{study}-(.+?)\)", text):
        shutil.copyfile(Path(out, "figures", name), page.parents[1] / "images" / f"{study}-{name}")
    results = pd.read_csv(
        Path(out, "results.csv"), converters=dict.fromkeys(("published", "ours"), as_number)
    )
    table = readable(results).astype(object).fillna("").replace({"differs": "**differs**"})
    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    lines = "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)
    page.write_text(f"{text}{HEADING}\n{lines}", encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])

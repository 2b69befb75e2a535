"""Put a finished study's results and figures into its pages of the docs.

    python scripts/update_study_page.py STUDY OUT

Every row goes to docs/studies/STUDY-rows.md. The study's own page ends with its main table, which
keeps the quantities that it already lists. To add one, put a line `| its quantity |` there first.
Each picture ../images/STUDY-NAME on the page is copied from OUT/figures/NAME. The page's own
sentences are for you to revise.
"""

import re
import shutil
import sys
from pathlib import Path

import pandas as pd

from bayeshrv.studies.claims import AGREES, DIFFERS, UNTESTED
from bayeshrv.studies.run import readable

STUDIES = Path(__file__).resolve().parents[1] / "docs" / "studies"
HEADING = "## Main results\n"


def as_number(text):
    try:
        return float(text)
    except ValueError:
        return text.removeprefix("'")


def as_markdown(table):
    table = table.loc[:, (table != "").any()].replace({DIFFERS: f"**{DIFFERS}**"})
    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)


def write_pages(page, table):
    findings, _, old_table = page.read_text(encoding="utf-8").partition(HEADING)
    listed = re.findall(r"^\| (.+?) \|", old_table, re.M)[2:]  # after the header and its rule
    by_quantity = table.set_index("quantity")
    if not listed:
        sys.exit(f"{page} must end with '{HEADING.strip()}' and a table of its main quantities.")
    if missing := [name for name in listed if name not in by_quantity.index]:
        sys.exit(f"The results lack {missing}. Rename or remove those lines in {page}.")
    every_row = page.with_stem(f"{page.stem}-rows")
    count = table["verdict"].tolist().count
    tally = (
        f"Of [all {len(table)} rows]({every_row.name}), {count(AGREES)} agree with the paper, "
        f"{count(DIFFERS)} differ, and {count(UNTESTED)} cannot be tested.\n"
        "These are the main ones. [The verdicts](index.md#verdicts) follow fixed rules.\n"
    )
    title = findings.partition("\n")[0].partition(":")[0]
    introduction = f"[The study's page]({page.name}) gives the data and the findings.\n"
    texts = {
        page: f"{findings}{HEADING}\n{tally}\n{as_markdown(by_quantity.loc[listed].reset_index())}",
        every_row: f"{title}: every row\n\n{introduction}\n{as_markdown(table)}",
    }
    for path, text in texts.items():
        path.write_text(text, encoding="utf-8", newline="\n")


def main(study, out):
    page = STUDIES / f"{study}.md"
    results = pd.read_csv(
        Path(out, "results.csv"), converters=dict.fromkeys(("published", "ours"), as_number)
    )
    write_pages(page, readable(results).astype(object).fillna(""))
    for name in re.findall(rf"\(\.\./images/{study}-(.+?)\)", page.read_text(encoding="utf-8")):
        shutil.copyfile(Path(out, "figures", name), STUDIES.parent / "images" / f"{study}-{name}")


if __name__ == "__main__":
    main(*sys.argv[1:])

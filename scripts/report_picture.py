"""Take the picture of a report's first screen that the README and the manual show.

    python scripts/report_picture.py FOLDER

FOLDER has PhysioNet's chf2db as a sub-folder. It needs chromium and chromedriver.
"""

import io
import shutil
import sys
import tempfile
from pathlib import Path

from PIL import Image
from selenium import webdriver

import bayeshrv as bh

RECORD, AGE = "chf2db/chf205.ecg", 39
PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "report.png"
FLAGS = "headless no-sandbox disable-gpu disable-background-networking hide-scrollbars"


def first_screen(page):
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in [*FLAGS.split(), "window-size=1280,1200"]:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as shown:
        shown.get(page.as_uri())
        opening = shown.find_element("id", "opening").rect
        whole = Image.open(io.BytesIO(shown.get_screenshot_as_png()))
    return whole.crop((0, 0, whole.width, round(opening["y"] + opening["height"] + 12)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        page = bh.report(Path(sys.argv[1], RECORD), Path(folder, "report.html"), age=AGE)
        picture = first_screen(page).convert("RGB")
    picture.quantize(128, Image.Quantize.FASTOCTREE).save(PICTURE, optimize=True)
    print(f"Wrote {PICTURE}")

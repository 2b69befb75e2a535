"""Whole reviews in a real browser, whose numbers the command line must then repeat."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from PIL import Image
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.support.wait import WebDriverWait

import bayeshrv as bh
from bayeshrv.cli import main

from ..beats.synthetic_ecg import ecg, sinus_times
from ..browser import requested_urls
from .driving import Page, beat_times, reviewing

pytestmark = pytest.mark.study
HOSTILE = "<img src=x onerror=document.title=1>"


def assert_the_command_line_agrees(page, path):
    printed = json.loads(CliRunner().invoke(main, ["indices", str(path), "--json"]).stdout)
    shown = page.indices()
    assert len(shown) == 6
    for name, (estimate, *interval) in shown.items():
        expected = printed["indices"][name]
        assert estimate == pytest.approx(expected["estimate"], rel=1e-12)
        assert interval == pytest.approx([expected["lower"], expected["upper"]], rel=0.006)


def assert_all_went_well(page, server):
    assert not page.text("#message")
    assert not page.browser.get_log("browser")
    assert all(url.startswith(server.url) for url in requested_urls(page.browser) - {"about:blank"})


@pytest.fixture
def real(shared, tmp_path, browser):
    """The page on a real ECG, the beats as detected, and the path of their review."""
    source = shared / "ecg/mitdb/220.dat"
    browser.get("about:blank")
    for log in ("browser", "performance"):
        browser.get_log(log)
    with reviewing(source, cwd=tmp_path) as server:
        original = bh.read(source)
        page = Page(browser, server.url)
        yield page, original, tmp_path / "reviewed/220.dat.review.jsonl"
        assert_all_went_well(page, server)


def test_a_review_by_mouse(real):
    page, original, path = real
    unedited, first = page.indices()["rmssd"][0], page.text("#queue li")
    page.press("next")
    assert page.text("#queue li") != first
    page.click_at(100, "#tachogram", 60)
    row = np.searchsorted(original.end_s, np.mean(page.view()))
    a, b, c, d = original.end_s[row - 2 : row + 2]

    page.click_at(a)
    page.press("ectopic")
    assert page.indices()["rmssd"][0] != unedited
    page.press("undo")
    assert page.indices()["rmssd"][0] == unedited
    page.press("redo")
    page.click_at(c)
    page.press("remove")
    page.click_at(c + 0.06, "#strip", 100, double=True)
    page.click("#snap")
    page.drag(d, d + 0.1)
    assert bh.read(path).end_s[row + 1] == pytest.approx(d + 0.1, abs=0.015)
    page.click("#snap")
    page.drag(d + 0.1, d + 0.04)
    np.testing.assert_allclose(bh.read(path).end_s, original.end_s, atol=0.001)

    start, end = page.view()
    page.drag(b, b - 2, "#strip", 120)
    assert page.view() == pytest.approx([start + 2, end + 2], abs=0.03)
    for canvas in ("#strip", "#tachogram"):
        span = np.ptp(page.view(canvas))
        wheel = ActionChains(page.browser)
        wheel.scroll_from_origin(ScrollOrigin.from_element(page.find(canvas)), 0, -200).perform()
        page.wait(lambda canvas=canvas, span=span: np.ptp(page.view(canvas)) < 0.8 * span)
    page.press("overviewAll")
    for command, stretch in (
        ("exclude", (300, 500)),
        ("restore", (400, 600)),
        ("mark", (700, 990)),
    ):
        page.press("stretch")
        page.drag(*stretch, "#tachogram", 60)
        page.press(command)
    page.keys("rest")
    page.click("#ask .primary")
    page.press("finish")

    corrected = bh.read(path)
    counts = {"changed_beats": 4, "relabelled": 1, "added": 1, "moved": 1, "deleted": 1}
    assert corrected.review.describe() == counts | {"excluded_s": pytest.approx(100, abs=6)}
    assert corrected.annotations == (
        (pytest.approx(700, abs=4), pytest.approx(290, abs=6), "rest"),
    )
    assert_the_command_line_agrees(page, path)

    page.find("[data-command=report]").click()
    WebDriverWait(page.browser, 600).until(
        lambda browser: len(browser.window_handles) == 2 or page.text("#message")
    )
    own, opened = page.browser.window_handles
    page.browser.switch_to.window(opened)
    methods = WebDriverWait(page.browser, 60).until(lambda _: page.text("#methods + p"))
    page.browser.close()
    page.browser.switch_to.window(own)
    assert "the user changed 4 beats (1 relabelled, 1 added, 1 moved and 1 deleted)" in methods
    assert "Strips of the ECG" in path.with_name("220.dat.report.html").read_text(encoding="utf-8")


def test_a_review_by_keyboard_alone(real):
    page, original, path = real
    assert "settled" not in page.text("#reach")
    for _ in range(20):
        page.keys(*[Keys.ENTER] * 5)
        if "settled" in page.text("#reach"):
            break
    assert "settled" in page.text("#reach")
    assert bh.read(path).review.changed_beats == 0

    page.keys(Keys.HOME, *[Keys.RIGHT] * 10, "e", Keys.RIGHT * 3, "a", "z", "y")
    assert bh.read(path).excluded[8:15].tolist() == [
        "",
        *["ectopic"] * 2,
        "",
        *["artefact"] * 2,
        "",
    ]
    page.keys("z", held=Keys.CONTROL)
    page.keys(Keys.RIGHT * 3, "d", Keys.RIGHT)
    assert bh.read(path).n_intervals == original.n_intervals - 1
    page.keys("b", Keys.RIGHT * 2, "..", "m")
    np.testing.assert_allclose(bh.read(path).end_s, original.end_s, atol=0.001)

    span = np.ptp(page.view())
    page.keys("-", "i")
    assert np.ptp(page.view()) > span
    assert np.ptp(page.view("#tachogram")) < 1000
    for keys in ("g", "5:00" + Keys.ENTER, "sg", "9:00" + Keys.ENTER, "l", "task" + Keys.ENTER):
        page.keys(keys)
    page.keys(Keys.END)
    page.keys(Keys.LEFT * 10, held=Keys.SHIFT)
    page.keys("x")
    assert "excluded" in page.text("#notice")
    page.keys("e", "c")  # the stretch is no longer selected

    corrected = bh.read(path)
    assert corrected.annotations == ((300, 240, "task"),)
    assert np.flatnonzero(corrected.excluded[::-1] == "excluded").tolist() == list(range(10))
    assert corrected.review.describe()["relabelled"] == 1
    assert "Done" in page.text("#finish")
    assert_the_command_line_agrees(page, path)


def test_one_key_fills_a_gap_in_an_ecg(browser, tmp_path):
    times = sinus_times(60)
    np.savetxt(tmp_path / "ecg.txt", ecg(times, 250), "%.4f")
    with reviewing("ecg.txt", "--rate", 250, cwd=tmp_path) as server:
        for at in beat_times(server.ask("GET", "recordings/0"))[20:23].tolist():
            path = tmp_path / server.edit("delete", time_s=at)["file"]
        Page(browser, server.url).keys(Keys.HOME, Keys.RIGHT * 20, "bbb")
    np.testing.assert_allclose(bh.read(path).end_s, times[1:], atol=0.002)
    assert not bh.read(path).describe()["excluded"]


def test_a_killed_server_loses_nothing_and_the_page_says_so(browser, spoiled):
    with reviewing(spoiled, cwd=spoiled.parent) as server:
        page = Page(browser, server.url)
        page.keys(Keys.HOME, Keys.RIGHT * 5, "e", Keys.RIGHT * 5, "e")
        shown = page.indices()
        server.process.kill()
        page.keys(Keys.RIGHT * 5, "e")
        assert "not saved" in page.text("#message")
    with reviewing(spoiled, cwd=spoiled.parent) as server:
        page = Page(browser, server.url)
        assert page.indices() == shown
        page.keys("z")
        assert "changed 1 beat " in page.text("#changes")


def test_dropped_files_are_read_or_explained_and_their_names_stay_text(browser, tmp_path):
    np.savetxt(source := tmp_path / f"{HOSTILE}.txt", ecg(sinus_times(150), 250), "%.4f")
    with reviewing(cwd=tmp_path) as server:
        page = Page(browser, server.url)
        browser.execute_script("""
            const dataTransfer = new DataTransfer();
            dataTransfer.items.add(new File(['%PDF-1.7'], 'scan.pdf'));
            document.body.dispatchEvent(new DragEvent('drop', {dataTransfer, bubbles: true}));
        """)
        page.wait()
        assert "PDF" in page.text("#problem-text")
        page.find("#files").send_keys(str(source))
        page.wait()
        assert HOSTILE in page.text("#problem-text")
        page.find("[name=rate]").send_keys("250" + Keys.ENTER)
        page.wait()
        for keys in ((Keys.HOME, "s", Keys.END, "l"), (HOSTILE, Keys.ENTER)):
            page.keys(*keys)
        assert HOSTILE in page.text("#episodes")
        assert HOSTILE in page.text("#recordings")
        assert not browser.find_elements("tag name", "img")
        assert_the_command_line_agrees(page, next(tmp_path.glob("reviewed/*.jsonl")))


def test_a_manifest_is_stepped_through_and_shows_what_is_done(browser, spoiled, true_ms):
    np.savetxt(spoiled.with_name("b.txt"), true_ms, "%.0f")
    spoiled.with_name("people.csv").write_text("path,group\nspoiled.txt,A\nb.txt,B\nabsent.txt,B")
    with reviewing("people.csv", cwd=spoiled.parent) as server:
        page = Page(browser, server.url)
        page.keys("c")
        assert (page.text("#progress"), page.text("option:checked")) == ("1 of 3 done", "○ b.txt")
        page.keys("c")
        assert "absent.txt: no such file" in page.text("#problem-text")
        page.keys("k")
        assert (page.text("#progress"), page.text("option:checked")) == (
            "2 of 3 done",
            "✓ spoiled.txt",
        )
        assert "bayeshrv batch reviewed" in server.stop()


def test_ectopic_intervals_are_not_hidden_under_fibrillation(browser, tmp_path):
    rr_ms = np.random.default_rng(0).integers(400, 800, 60_000)
    kinds = np.where(np.arange(rr_ms.size) % 1000 == 500, "ectopic", "fibrillation")
    rr_ms[kinds == "ectopic"] = 600
    table = pd.DataFrame({"time_s": np.cumsum(rr_ms) / 1000, "rr_ms": rr_ms, "kind": kinds})
    table.to_csv(tmp_path / "af.csv", index=False)
    with reviewing("af.csv", cwd=tmp_path) as server:
        picture = Page(browser, server.url).find("#tachogram").screenshot_as_png
    is_ectopic = (np.array(Image.open(io.BytesIO(picture)).convert("RGB")) == (213, 94, 0)).all(-1)
    assert is_ectopic.sum() >= 4 * 58  # 60 dots of 2 by 2 pixels, but for those under the frame

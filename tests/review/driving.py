"""`bayeshrv review` in a process of its own, and its page as a user works it."""

import base64
import json
import signal
import subprocess
import sys
from contextlib import contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np
from selenium.webdriver import ActionChains
from selenium.webdriver.support.wait import WebDriverWait

from ..browser import set_window


class Server:
    def __init__(self, process):
        self.process, self.url = process, process.stdout.readline().strip()
        assert self.url.startswith("http://127.0.0.1:"), process.stderr.read()
        self.port, self.prefix = urlsplit(self.url).port, urlsplit(self.url).path

    def request(self, method, path, body=None, headers=()):
        """The status, the body and the headers. A path that starts with / lacks the token."""
        connection = HTTPConnection("127.0.0.1", self.port, timeout=120)
        content = body if body is None or isinstance(body, bytes) else json.dumps(body)
        target = path if path.startswith("/") else self.prefix + path
        try:
            connection.request(method, target, content, dict(headers))
            response = connection.getresponse()
            return response.status, response.read(), response.headers
        finally:
            connection.close()

    def ask(self, method, path, body=None):
        return json.loads(self.request(method, path, body)[1])

    def edit(self, action, number=0, **arguments):
        return self.ask("POST", f"recordings/{number}/edits", {"action": action, **arguments})

    def stop(self):
        """As Ctrl+C does. Returns what it printed."""
        self.process.send_signal(signal.SIGINT)
        return self.process.communicate(timeout=30)[1]


@contextmanager
def reviewing(*arguments, cwd):
    command = [sys.executable, "-m", "bayeshrv", "review", "--no-browser", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=cwd, **pipes) as process:
        try:
            yield Server(process)
        finally:
            process.kill()


def beat_times(state):
    return np.frombuffer(base64.b64decode(state["beats"]["time_s"]))


class Page:
    """Every step waits until the page has caught up with it."""

    LETTERS_Y = 28

    def __init__(self, browser, url, size=(1366, 680)):
        self.browser = browser
        set_window(browser, *size)
        browser.get("about:blank")
        browser.get(url)
        self.wait()

    def wait(self, until=None):
        is_idle = """
            const done = arguments[0];
            const isBusy = (one) => one.checkVisibility();
            requestAnimationFrame(() => requestAnimationFrame(() => done(
                document.querySelector('dialog[open]') || document.body.ariaBusy === 'false'
                && ![...document.querySelectorAll('[aria-busy=true]')].some(isBusy))));
        """
        WebDriverWait(self.browser, 180, 0.02).until(
            lambda browser: browser.execute_async_script(is_idle) and (not until or until())
        )

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def text(self, selector):
        return self.find(selector).text

    def click(self, selector):
        ActionChains(self.browser, 0).click(self.find(selector)).perform()
        self.wait()

    def press(self, command):
        self.click(f"[data-command={command}]")

    def keys(self, *keys, held=None):
        chain = ActionChains(self.browser, 0)
        (chain.key_down(held) if held else chain).send_keys(*keys)
        (chain.key_up(held) if held else chain).perform()
        self.wait()

    def view(self, canvas="#strip"):
        return [float(self.find(canvas).get_attribute(f"data-{end}")) for end in ("start", "end")]

    def at(self, time_s, canvas="#strip", y=LETTERS_Y):
        """The arguments that take the mouse to a time on a chart."""
        element, (start, end) = self.find(canvas), self.view(canvas)
        left, size = float(element.get_attribute("data-left")), element.size
        x = left + (time_s - start) / (end - start) * (size["width"] - left)
        return element, round(x - size["width"] / 2), round(y - size["height"] / 2)

    def click_at(self, *place, double=False):
        chain = ActionChains(self.browser, 0).move_to_element_with_offset(*self.at(*place))
        (chain.double_click() if double else chain.click()).perform()
        self.wait()

    def drag(self, from_s, to_s, *place):
        chain = ActionChains(self.browser, 0).move_to_element_with_offset(*self.at(from_s, *place))
        chain.click_and_hold().move_to_element_with_offset(*self.at(to_s, *place))
        chain.release().perform()
        self.wait()

    def indices(self):
        """By name, the estimate in full, and the interval as it is shown."""
        rows = self.browser.find_elements("css selector", "#indices tbody tr:has(.estimate)")
        cells = {row.get_attribute("id"): row.find_elements("tag name", "td") for row in rows}
        return {
            name.removeprefix("index-"): (
                float(estimate.get_attribute("title")),
                *(float(end.replace(",", "")) for end in interval.text.split()[::2]),
            )
            for name, (estimate, interval, _) in cells.items()
        }

"""Headless Chromium, driven over a pipe by its DevTools protocol, so that input is real."""

import json
import os
import select
import shutil
import subprocess
import tempfile
from contextlib import contextmanager

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-sync",
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--remote-debugging-pipe",
]


class Browser:
    def __init__(self, process):
        self.process, self.unread, self.sent, self.events, self.session = process, b"", 0, [], {}
        tab = self.send("Target.createTarget", url="about:blank")
        self.session = self.send("Target.attachToTarget", flatten=True, **tab)
        for domain in ("Page", "Network", "Runtime", "Log"):
            self.send(f"{domain}.enable")
        self.send("Emulation.setFocusEmulationEnabled", enabled=True)

    def _receive(self):
        while b"\0" not in self.unread:
            assert select.select([self.process.stdout], [], [], 180)[0], "Chromium is silent."
            more = os.read(self.process.stdout.fileno(), 1 << 20)
            assert more, "Chromium has stopped."
            self.unread += more
        text, self.unread = self.unread.split(b"\0", 1)
        message = json.loads(text)
        if "method" in message:
            self.events.append(message)
        return message

    def send(self, method, **params):
        self.sent += 1
        message = {"id": self.sent, "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        self.process.stdin.flush()
        while (reply := self._receive()).get("id") != self.sent:
            pass
        assert "error" not in reply, reply
        return reply["result"]

    def seen(self, method):
        return [event["params"] for event in self.events if event["method"] == method]

    def open(self, path, width=1200, height=1400, scripts=True):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.send("Emulation.setDeviceMetricsOverride", **size)
        self.send("Emulation.setScriptExecutionDisabled", value=not scripts)
        self.events.clear()
        self.send("Page.navigate", url=path.as_uri())
        while not self.seen("Page.loadEventFired"):
            self._receive()

    def run(self, expression):
        options = {"returnByValue": True, "awaitPromise": True, "includeCommandLineAPI": True}
        reply = self.send("Runtime.evaluate", expression=expression, **options)
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def texts(self, selector):
        """Of the visible elements, without the marks that isolate right-to-left text."""
        found = f"$$({selector!r}).filter(e => e.checkVisibility()).map(e => e.textContent)"
        return [text.replace("\u2068", "").replace("\u2069", "") for text in self.run(found)]

    def centre(self, selector, number=0):
        return self.run(
            f"{{const e = $$({selector!r})[{number}]; e.scrollIntoView({{block: 'nearest'}});"
            "const b = e.getBoundingClientRect(); ({x: b.x + b.width / 2, y: b.y + b.height / 2})}"
        )

    def hover(self, selector, number=0):
        self.send("Input.dispatchMouseEvent", type="mouseMoved", **self.centre(selector, number))

    def click(self, selector, number=0):
        at = self.centre(selector, number)
        for kind in ("mousePressed", "mouseReleased"):
            self.send("Input.dispatchMouseEvent", type=kind, button="left", clickCount=1, **at)

    def tap(self, selector, number=0):
        at = self.centre(selector, number)
        self.send("Input.dispatchTouchEvent", type="touchStart", touchPoints=[at])
        self.send("Input.dispatchTouchEvent", type="touchEnd", touchPoints=[])
        self.settle()

    def settle(self):
        """Wait until the next frame has been drawn."""
        self.run("new Promise(done => requestAnimationFrame(() => setTimeout(done)))")

    def search(self, text):
        self.run("$('[type=search]').select()")
        self.send("Input.insertText", text=text)

    def choose(self, title, option):
        self.run(
            f"{{const s = $$('.choices label').find(e => e.firstChild.textContent === {title!r})"
            f".control; s.value = [...s.options].find(o => o.text === {option!r}).value;"
            "s.dispatchEvent(new Event('change'))}"
        )


@contextmanager
def chromium():
    program = shutil.which("chromium") or shutil.which("google-chrome")
    assert program, "Install Chromium."
    # Chromium reads commands from descriptor 3, and answers on 4.
    shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
    flags = FLAGS + ["--no-sandbox"] * (os.geteuid() == 0)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [*shell, program, *flags, f"--user-data-dir={profile}"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
            try:
                yield Browser(process)
            finally:
                process.terminate()

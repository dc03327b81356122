"""How soon the explorer follows a slider, in headless Chromium with no GPU.

Each time runs from the slider's `input` event until the frame after the last visible plot is
painted, in a window of 1440 x 900 that shows eight plots. The CPU times, of the server and
of the page's main thread, are the part of that which other work on the machine changes least.
Needs playwright, and chromium on PATH.
"""

import re
import shutil
import statistics
import subprocess
import sys
import time
import timeit

from playwright.sync_api import CDPSession, Page, sync_playwright

from fixfilt.explorer.answers import Question, reply
from fixfilt.explorer.presets import PRESETS

MOVES = 20
OFFLINE = "--disable-background-networking --disable-component-update --disable-sync --disable-quic"

# The example, the card, the slider, and how far each move takes it.
CASES = [
    ("Butterworth low-pass", "stage 1", "cutoff", 10),
    ("Elliptic band-pass from a scheme", "stage 1", "attenuation_db", 15),
    ("Shift-only smoother", "stage 1", "alpha", -15),
    ("CIC + inverse Chebyshev", "stage 2", "cutoff", -5),
    ("CIC + droop compensator", "stage 1", "rate", 22),
    ("Too few coefficient bits", "stage 1", "coefficients", 1),
]

# Moves the slider, and gives the milliseconds until the page has shown `wanted`.
MOVE = """(slider, [step, wanted]) => new Promise((done, failed) => {
    const watcher = new MutationObserver(() => {
        const {shown, state} = document.body.dataset
        if (state === "error") failed(new Error(document.querySelector("output").value))
        if (shown !== wanted) return
        watcher.disconnect()
        requestAnimationFrame(() => setTimeout(() => done(performance.now() - start)))
    })
    delete document.body.dataset.shown
    watcher.observe(document.body, {attributes: true})
    const start = performance.now()
    slider.valueAsNumber += step
    slider.dispatchEvent(new Event("input"))
    if (document.body.dataset.state !== "drawing") failed(new Error("the value did not change"))
})"""


def settle(page: Page) -> None:
    page.wait_for_selector("body[data-state=ready]", timeout=120_000)


def server_cpu(preset: str) -> float:
    question = Question(spec=PRESETS[preset])
    times = timeit.repeat(lambda: reply("curves", question), timer=time.process_time, number=1)
    return 1000 * statistics.median(times)


def page_cpu(session: CDPSession) -> float:
    metrics = session.send("Performance.getMetrics")["metrics"]
    return next(1000 * metric["value"] for metric in metrics if metric["name"] == "ThreadTime")


def measure(page: Page, session: CDPSession, preset: str, card: str, key: str, step: int) -> str:
    page.select_option("#preset", preset)
    settle(page)
    slider = page.locator(f'[data-place="{card}"] [aria-label="{key} slider"]').element_handle()
    figures = ["-"] * 4
    if key != "coefficients":  # A word length moves only the quantized curve.
        walls, cpus = [], []
        for move in range(MOVES):
            before = page_cpu(session)
            walls.append(slider.evaluate(MOVE, [step, "curves"]))
            cpus.append(page_cpu(session) - before)
            # Every other move comes while the last one is being sized.
            page.wait_for_timeout(250 * (move % 2))
        settle(page)
        ninth_decile = sorted(walls)[MOVES * 9 // 10 - 1]
        times = (
            statistics.median(walls),
            ninth_decile,
            server_cpu(preset),
            statistics.median(cpus),
        )
        figures = [f"{each:.0f}" for each in times]
    sized = []
    for _ in range(5):
        sized.append(slider.evaluate(MOVE, [step, "sized"]))
        settle(page)
    return f"| {preset} | `{key}` | {' | '.join(figures)} | {statistics.median(sized):.0f} |"


def run(url: str) -> None:
    with sync_playwright() as playwright:
        flags = [*OFFLINE.split(), "--disable-gpu", "--no-first-run"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.goto(url)
        settle(page)
        session = page.context.new_cdp_session(page)
        session.send("Performance.enable", {"timeDomain": "threadTicks"})
        print("Median milliseconds after a slider moves.\n")
        print("| Example | Slider | Curves | 9 in 10 | Server CPU | Page CPU | Quantized curve |")
        print("|---|---|--:|--:|--:|--:|--:|")
        for case in CASES:
            print(measure(page, session, *case), flush=True)


def main() -> None:
    command = [sys.executable, "-m", "fixfilt", "explore", "--no-browser"]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = re.findall(r"http://\S+", server.stdout.readline())[0]
            print(f"The server starts in {time.perf_counter() - start:.1f} s.")
            run(url)
        finally:
            server.terminate()


if __name__ == "__main__":
    main()

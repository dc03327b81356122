"""Running outside programs: compilers, and simulators that serve a script.

Rows travel in two files, which leaves standard output to the core's own messages. A newline on
standard input says that the commands are written; a line `@fixfilt done`, that the records are.
"""

import queue
import subprocess
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

import numpy as np

from fixfilt.errors import ToolError
from fixfilt.verify.simulators.bench import Wave
from fixfilt.verify.simulators.protocol import FAULT_SHIFT, Fault, Layout, Rows, Script

FROZEN_SECONDS = 30.0
"""A simulator that shows no sign of a clock for this long is caught in a loop."""
_SHOWN_LINES = 30


def run_tool(arguments: Sequence[str | Path], folder: Path, failure: str) -> str:
    """Run a program, with no shell, and return what it printed."""
    try:
        done = subprocess.run(
            arguments,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        )
    except OSError as error:
        raise ToolError(f"{arguments[0]} cannot be run: {error.strerror}.") from None
    if done.returncode:
        raise ToolError("\n".join([f"{failure}:", *done.stdout.splitlines()[:_SHOWN_LINES]]))
    return done.stdout


def _listen(stream: IO[bytes], news: "queue.SimpleQueue[bytes]", log: deque[str]) -> None:
    for line in iter(lambda: stream.readline(4096), b""):
        if line.startswith(b"@fixfilt "):
            news.put(line.split()[1])
        elif line.strip():
            log.append(line.decode(errors="replace").rstrip())
    news.put(b"ended")


def _wait(news: "queue.SimpleQueue[bytes]") -> Fault | None:
    try:
        while (word := news.get(timeout=FROZEN_SECONDS)) == b"alive":
            pass
    except queue.Empty:
        return Fault.FROZEN
    return None if word == b"done" else Fault.ENDED


def _read_records(path: Path, layout: Layout, fault: Fault | None) -> Rows:
    words = np.fromfile(path, "<u4") if path.exists() else np.zeros(0, np.uint32)
    records = words[: len(words) - len(words) % layout.record].reshape(-1, layout.record)
    if fault:
        stop = records[-1:].copy() if len(records) else np.zeros((1, layout.record), np.uint32)
        stop[0, 0] = fault << FAULT_SHIFT
        records = np.concatenate([records, stop])
    return records


def serve(
    arguments: Sequence[str | Path],
    script: Script,
    *,
    layout: Layout,
    scratch: Path,
    folder: Path,
    wave: Wave | None,
    big_endian: bool = False,
) -> str:
    """Run a simulator in `folder` until `script` returns. Returns the end of what it printed."""
    commands_path, records_path = scratch / "commands.bin", scratch / "records.bin"
    settings: dict[str, object] = {"commands": commands_path, "records": records_path}
    if wave:
        settings |= {"wave": wave.path, "from": wave.start, "to": wave.stop}
    if folder == scratch:  # Icarus opens no file with more than ASCII in its path.
        settings |= {name: path.name for name, path in settings.items() if isinstance(path, Path)}
    news: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    log: deque[str] = deque(maxlen=_SHOWN_LINES)
    try:
        process = subprocess.Popen(
            [*arguments, *(f"+fixfilt_{name}={value}" for name, value in settings.items())],
            bufsize=-1,
            cwd=folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
    except OSError as error:
        raise ToolError(f"{arguments[0]} cannot be run: {error.strerror}.") from None
    assert process.stdin and process.stdout
    listener = threading.Thread(target=_listen, args=(process.stdout, news, log), daemon=True)
    listener.start()
    try:
        commands, fault = next(script), None
        while not fault:
            (commands[:, ::-1].astype(">u4") if big_endian else commands).tofile(commands_path)
            records_path.unlink(missing_ok=True)
            with suppress(OSError):  # It has ended, which the listener reports.
                process.stdin.write(b"\n")
                process.stdin.flush()
            fault = _wait(news)
            if fault is Fault.FROZEN:
                process.kill()
            commands = script.send(_read_records(records_path, layout, fault))
    except StopIteration:
        with suppress(OSError, subprocess.TimeoutExpired):
            process.stdin.close()
            process.wait(FROZEN_SECONDS)
    finally:
        process.kill()
        process.wait()
        listener.join(FROZEN_SECONDS)
        with suppress(OSError):
            process.stdin.close()
        process.stdout.close()
    return "\n".join(log)

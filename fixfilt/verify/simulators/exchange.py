"""Exchanging a script's commands and records with a simulator that runs as a child process.

Rows travel in two files, which leaves standard output to the core's own messages. A newline on
standard input says that the commands are written. The simulator prints `@fixfilt done` when the
records are, and `@fixfilt alive` every so many clocks. `shell.v` and `shell.cpp` are the other end.
"""

import queue
import subprocess
import threading
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import IO

import numpy as np

from fixfilt.process import Command, cannot_run
from fixfilt.verify.simulators.bench import Wave
from fixfilt.verify.simulators.protocol import FAULT_SHIFT, Fault, Layout, Rows, Script

FROZEN_SECONDS = 30.0
"""A simulator that shows no sign of a clock for this long is caught in a loop."""
_LOG_LINES = 30
_LONGEST_LINE = 4096


class _Child:
    """A running simulator, and a thread that reads what it prints."""

    def __init__(self, command: Command, folder: Path) -> None:
        self.log: deque[str] = deque(maxlen=_LOG_LINES)
        self._signals: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        try:
            self._process = subprocess.Popen(
                command,
                cwd=folder,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
            )
        except OSError as error:
            raise cannot_run(command[0], error) from None
        assert self._process.stdin and self._process.stdout
        self._stdin: IO[bytes] = self._process.stdin
        self._stdout: IO[bytes] = self._process.stdout
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self) -> None:
        while line := self._stdout.readline(_LONGEST_LINE):
            if line.startswith(b"@fixfilt "):
                self._signals.put(line.removeprefix(b"@fixfilt ").strip())
            elif line.strip():
                self.log.append(line.decode(errors="replace").rstrip())
        self._signals.put(b"ended")

    def run_commands(self) -> Fault | None:
        """Tell it that the commands are written, and wait until it has run them."""
        with suppress(OSError):  # It has ended, which the reader reports.
            self._stdin.write(b"\n")
            self._stdin.flush()
        signal = b"alive"
        while signal == b"alive":
            try:
                signal = self._signals.get(timeout=FROZEN_SECONDS)
            except queue.Empty:
                self._process.kill()
                return Fault.FROZEN
        return None if signal == b"done" else Fault.ENDED

    def finish(self) -> None:
        """Let it end by itself, so that it completes its waveform file."""
        with suppress(OSError, subprocess.TimeoutExpired):
            self._stdin.close()
            self._process.wait(FROZEN_SECONDS)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._reader.join(FROZEN_SECONDS)
        with suppress(OSError):
            self._stdin.close()
        self._stdout.close()


def _read_records(path: Path, layout: Layout, fault: Fault | None) -> Rows:
    """The whole records in a file, and after them one more for `fault`."""
    words = np.fromfile(path, "<u4") if path.exists() else np.zeros(0, np.uint32)
    count = len(words) // layout.record
    records = words[: count * layout.record].reshape(count, layout.record)
    if not fault:
        return records
    # The added record keeps the counters of the last one.
    last = records[-1:].copy() if count else np.zeros((1, layout.record), np.uint32)
    last[0, 0] = fault << FAULT_SHIFT
    return np.concatenate([records, last])


def serve(
    command: Command,
    script: Script,
    *,
    layout: Layout,
    scratch: Path,
    folder: Path,
    wave: Wave | None,
    big_endian: bool = False,
) -> str:
    """Run a simulator in `folder` until `script` returns. Returns the end of what it printed."""
    commands_path = scratch / "commands.bin"
    records_path = scratch / "records.bin"
    settings: dict[str, object] = {"commands": commands_path, "records": records_path}
    if wave:
        settings |= {"wave": wave.path, "from": wave.start, "to": wave.stop}
    if folder == scratch:  # Icarus opens no file with more than ASCII in its path.
        settings |= {name: path.name for name, path in settings.items() if isinstance(path, Path)}
    plusargs = [f"+fixfilt_{name}={value}" for name, value in settings.items()]

    child = _Child([*command, *plusargs], folder)
    try:
        commands = next(script)
        fault = None
        while not fault:
            if big_endian:
                commands = commands[:, ::-1].astype(">u4")
            commands.tofile(commands_path)
            records_path.unlink(missing_ok=True)
            fault = child.run_commands()
            commands = script.send(_read_records(records_path, layout, fault))
    except StopIteration:
        child.finish()
    finally:
        child.close()
    return "\n".join(child.log)

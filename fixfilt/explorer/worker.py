"""A second process for slow requests, so that sizing never holds up the curves.

Each job has a serial number. The server sends a job down a pipe, and to cancel it sends the bare
number. A thread in the child then interrupts the main thread, whose signal handler raises an
exception inside the running job. The process lives on, with its imports and caches.
"""

import _thread
import multiprocessing
import os
import queue
import signal
import threading
from contextlib import suppress
from itertools import count
from typing import Any

from fixfilt.explorer import answers

SUPERSEDED = '{"superseded": true}'


class _Superseded(BaseException):
    """Aborts a cancelled job. It is a BaseException, so that `except Exception` lets it pass."""


class _JobRunner:
    """The worker process. Its main thread runs jobs, and a second thread reads the pipe."""

    def __init__(self, pipe: Any) -> None:
        self._pipe = pipe
        self._jobs: queue.SimpleQueue[tuple[int, str, answers.Question]] = queue.SimpleQueue()
        self._running: int | None = None
        self._cancelled = -1

    def _listen(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                message = self._pipe.recv()
                if isinstance(message, int):
                    self._cancelled = message
                    _thread.interrupt_main()
                else:
                    self._jobs.put(message)
        os._exit(0)  # The server is gone.

    def _on_interrupt(self, _: int, frame: Any) -> None:
        """Abort the running job if it was cancelled, as soon as that is safe."""
        if self._running != self._cancelled:
            return
        while frame and frame.f_code is not self._answer.__code__:
            # An aborted import leaves a broken module, and a finalizer swallows exceptions.
            if frame.f_code.co_name in ("<module>", "_find_and_load", "__del__"):
                threading.Timer(0.02, _thread.interrupt_main).start()
                return
            frame = frame.f_back
        self._running = None
        raise _Superseded

    def _answer(self, job_id: int, name: str, question: answers.Question) -> str:
        try:
            self._running = job_id
            reply = SUPERSEDED if job_id == self._cancelled else answers.reply(name, question)
            self._running = None
        except _Superseded:
            return SUPERSEDED
        return reply

    def run(self) -> None:
        signal.signal(signal.SIGINT, self._on_interrupt)
        threading.Thread(target=self._listen, daemon=True).start()
        if hasattr(os, "nice"):
            os.nice(5)
        answers.warm_up()
        while True:
            self._pipe.send(self._answer(*self._jobs.get()))


def _child_main(pipe: Any) -> None:
    _JobRunner(pipe).run()


class Worker:
    """Runs one job at a time. A new job from a page cancels that page's previous one."""

    def __init__(self) -> None:
        self._job_lock = threading.Lock()  # held while a job runs
        self._state_lock = threading.Lock()  # guards the attributes below
        self._job_ids = count()
        self._pending: dict[str, int] = {}  # each page's newest job
        self._running: int | None = None
        self._closed = False
        self._start()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, child_end = context.Pipe()
        self.process = context.Process(target=_child_main, args=(child_end,), daemon=True)
        self.process.start()
        child_end.close()

    def _stop(self) -> None:
        self.process.kill()
        self.process.join()

    def _cancel_locked(self, page: str) -> None:
        job_id = self._pending.pop(page, None)
        if job_id is not None and job_id == self._running:
            with suppress(OSError):
                self._pipe.send(job_id)

    def cancel(self, page: str) -> None:
        """Cancel the job that `page` is waiting for, if any."""
        with self._state_lock:
            self._cancel_locked(page)

    def ask(self, page: str, name: str, question: answers.Question) -> str:
        """Run a job and wait for its answer, which is `SUPERSEDED` if it is cancelled."""
        with self._state_lock:
            self._cancel_locked(page)
            job_id = self._pending[page] = next(self._job_ids)
        with self._job_lock:
            try:
                with self._state_lock:
                    if self._pending.get(page) != job_id or self._closed:
                        return SUPERSEDED
                    self._running = job_id
                    self._pipe.send((job_id, name, question))
                return str(self._pipe.recv())
            except (EOFError, OSError):
                with self._state_lock:
                    if not self._closed:
                        self._stop()
                        self._start()
                return answers.failure(
                    "the process that sizes designs stopped, perhaps for lack of memory. "
                    "Another has started: change a value to try again."
                )
            finally:
                with self._state_lock:
                    self._running = None
                    if self._pending.get(page) == job_id:
                        del self._pending[page]

    def close(self) -> None:
        with self._state_lock:
            self._closed = True
            self._stop()

"""The cache of compiled files, shared by every run of one user."""

import os
import shutil
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

Maker = Callable[[Path], None]
VARIABLE = "FIXFILT_CACHE"
_LIMIT_BYTES = 256 << 20
_LOCKS = 16


def folder() -> Path:
    return Path(os.environ.get(VARIABLE) or user_cache_path("fixfilt")).absolute() / "verilator"


def fetch(name: str, make: Maker, scratch: Path) -> Path:
    """The file `name` in `scratch`: a copy of the cached one, or else made now and cached.

    `name` is KIND-DIGEST, with any suffix. `make` may itself fetch files of other kinds, since each
    kind has its own locks. The caller has its own copy, so the cache may be emptied at any time. A
    cache that cannot be written only costs time.
    """
    cached = folder() / name
    own = scratch / name
    with ExitStack() as stack:
        with suppress(OSError):
            # Whoever comes second waits for the first, instead of making the same file.
            kind, _, digest = cached.stem.partition("-")
            cached.parent.mkdir(parents=True, exist_ok=True)
            lock = cached.with_name(f"{kind}{int(digest, 16) % _LOCKS}.lock")
            stack.enter_context(FileLock(lock))
        with suppress(OSError):
            shutil.copy(cached, own)
            with suppress(OSError):
                cached.touch()
            return own
        make(own)
        with suppress(OSError):
            partial = cached.with_name(f"{name}.{os.getpid()}")
            shutil.copy(own, partial)
            partial.replace(cached)
            _trim(cached.parent)
    return own


def _trim(cache: Path) -> None:
    """Drop the least recently used files beyond the limit."""
    entries = [(path.stat(), path) for path in cache.glob("*-*")]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > _LIMIT_BYTES:
            path.unlink(missing_ok=True)

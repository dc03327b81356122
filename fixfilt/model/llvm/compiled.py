"""The fast model: compiles a datapath for this processor and runs arrays through it."""

import ctypes
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fixfilt.fixed.arrays import Codes, checked_codes
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import Block, Downsample, Upsample
from fixfilt.model.llvm.blocks import shared_offsets
from fixfilt.model.llvm.codegen import fits_lanes, fits_section_simd, generate
from fixfilt.model.llvm.emitter import words
from fixfilt.model.llvm.jit import compile_module

_KERNEL = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64, *[ctypes.c_void_p] * 3)
_TRIALS = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 4, *[ctypes.c_void_p] * 5)
_LONG_RUN = 1 << 20  # Fewer samples are not worth the faster kernel's longer compiling.


@dataclass(frozen=True)
class _MachineCode:
    call: Any
    trials: Any
    state_words: int
    engine: Any  # Owns the machine code.


@lru_cache(maxsize=64)
def _compile(
    datapath: Datapath, channels: int, lanes: int, probes: tuple[str, ...], section_simd: bool
) -> _MachineCode:
    if section_simd and not fits_section_simd(datapath, probes):
        return _compile(datapath, channels, lanes, probes, False)
    source = generate(datapath, channels, lanes, probes, section_simd)
    engine = compile_module(source.text)
    call = _KERNEL(engine.get_function_address("kernel"))
    trials = _TRIALS(engine.get_function_address("trials"))
    return _MachineCode(call, trials, source.state_words, engine)


def _pack(codes: Codes, size: int) -> NDArray[np.int64]:
    if size == 1:
        return np.require(codes, np.int64, ["C", "A"])
    data = b"".join(int(code).to_bytes(8 * size, "little", signed=True) for code in codes.flat)
    return np.frombuffer(data, np.int64)


def _unpack(buffer: NDArray[np.int64]) -> Codes:
    if buffer.shape[2] == 1:
        return buffer[:, :, 0]
    codes = buffer[:, :, -1].astype(object)
    for word in range(buffer.shape[2] - 2, -1, -1):
        codes = (codes << 64) | buffer[:, :, word].view(np.uint64).astype(object)
    return codes


def _lane_groups(datapath: Datapath, channels: int) -> list[int]:
    """How many channels each call of a kernel takes."""
    width = next((n for n in (8, 4, 2) if n <= channels and fits_lanes(datapath)), 1)
    return [width] * (channels // width) + [1] * (channels % width)


class Compiled:
    """The same interface and the same bits as `Interpreter`."""

    def __init__(self, datapath: Datapath, channels: int, probes: Sequence[str]) -> None:
        self._datapath = datapath
        self._channels = channels
        self._probes = tuple(probes)
        self._lanes = _lane_groups(datapath, channels)
        self._kernels: list[_MachineCode] = []
        self._built_for_long_run = False
        self._offsets, self._shared_words = shared_offsets(datapath)
        formats = [*(datapath.signals[path] for path in probes), datapath.output]
        self._sizes = [words(format) for format in formats]
        self.reset()

    def reset(self) -> None:
        self._states: list[NDArray[np.int64]] = []
        self._shared = np.zeros(self._shared_words, np.int64)
        self._consumed = 0
        self.set_coefficients({path: c.code for path, c in self._datapath.writable.items()})

    def set_coefficients(self, codes: Mapping[str, int]) -> None:
        for path, code in codes.items():
            start = self._offsets[path]
            size = words(self._datapath.writable[path].format)
            self._shared[start : start + size] = _pack(np.array([code], dtype=object), size)

    def overflows(self) -> dict[str, int]:
        return dict(zip(self._datapath.signals, self._shared.tolist(), strict=False))

    def _prepare(self, count: int) -> None:
        """Have kernels and their state for `count` more inputs."""
        is_long = self._consumed + count >= _LONG_RUN
        if not self._kernels or (is_long and not self._built_for_long_run):
            self._built_for_long_run = is_long
            kernels = {}
            for lanes in set(self._lanes):
                simd = is_long and lanes == 1
                kernels[lanes] = _compile(self._datapath, self._channels, lanes, self._probes, simd)
            self._kernels = [kernels[lanes] for lanes in self._lanes]
        if not self._states:
            self._states = [np.zeros(kernel.state_words, np.int64) for kernel in self._kernels]

    def _lengths(self, count: int) -> list[int]:
        """How many samples each probe and the output get from `count` more inputs."""
        before = self._consumed
        after = self._consumed + count
        lengths = {}
        for step in self._datapath.steps:
            match step:
                case Downsample(factor=factor):
                    before, after = -(-before // factor), -(-after // factor)
                case Upsample(factor=factor):
                    before, after = before * factor, after * factor
                case Block(name=name):
                    lengths[name] = after - before
        return [*(lengths[path.partition(".")[0]] for path in self._probes), after - before]

    def run(self, codes: Codes) -> list[Codes]:
        count = len(codes)
        format = self._datapath.input
        self._prepare(count)
        # The kernel checks the codes' range as it goes, which takes a copy of the state to undo.
        mutable = [*self._states, self._shared]
        undoable = sum(array.size for array in mutable) < codes.size and codes.dtype == np.int64
        backups = [array.copy() for array in mutable] if undoable else []
        if not undoable:
            codes = checked_codes(codes, format, self._consumed)
        buffers = [
            np.empty((length, self._channels, width), np.int64)
            for length, width in zip(self._lengths(count), self._sizes, strict=True)
        ]
        if count and self._call(_pack(codes, words(format)), count, buffers):
            for array, backup in zip(mutable, backups, strict=True):
                array[:] = backup
            checked_codes(codes, format, self._consumed)  # Raises, and names the sample.
        self._consumed += count
        return [_unpack(buffer) for buffer in buffers]

    def branch(self, codes: Codes) -> list[Codes]:
        """What each column of `codes` would give if it came next. Nothing changes. One channel."""
        self._prepare(0)
        (kernel,) = self._kernels
        (state,) = self._states
        count, trials = codes.shape
        size = words(self._datapath.input)
        samples = _pack(checked_codes(codes, self._datapath.input).T, size)
        buffers = [
            np.empty((trials, length, width), np.int64)
            for length, width in zip(self._lengths(count), self._sizes, strict=True)
        ]
        if count and trials:
            # For each trial, where each of its results goes.
            starts = np.array([buffer.ctypes.data for buffer in buffers])
            starts = starts + np.outer(np.arange(trials), [buffer[0].nbytes for buffer in buffers])
            arrays = (samples, state, state.copy(), self._shared.copy(), starts)
            kernel.trials(
                trials, count, count * size, len(buffers), *(a.ctypes.data for a in arrays)
            )
        return [_unpack(buffer).T for buffer in buffers]

    def _call(self, samples: NDArray[np.int64], count: int, buffers: list[Codes]) -> bool:
        """Fill the buffers, and tell whether any input code was out of range."""
        size = words(self._datapath.input)
        first = 0  # the first channel of the next call
        out_of_range = 0
        for lanes, kernel, state in zip(self._lanes, self._kernels, self._states, strict=True):
            starts = [buffer.ctypes.data + 8 * first * buffer.shape[2] for buffer in buffers]
            out_of_range |= kernel.call(
                samples.ctypes.data + 8 * first * size,
                count,
                state.ctypes.data,
                self._shared.ctypes.data,
                (ctypes.c_void_p * len(starts))(*starts),
            )
            first += lanes
        return bool(out_of_range)

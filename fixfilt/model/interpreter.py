"""The reference model: the equations, evaluated one sample at a time in Python integers."""

from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from fixfilt.fixed.arrays import Codes, checked_codes, code_dtype
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import INPUT, Block, Downsample, Upsample
from fixfilt.fixed.rounding import divide, handle_overflow


class _Channel:
    """The state of one channel."""

    def __init__(self, datapath: Datapath) -> None:
        self.past = {
            block.path(name): deque([0] * depth, maxlen=depth)
            for block in datapath.blocks
            for name, depth in block.depths.items()
        }
        self.phases = [0] * len(datapath.steps)


class Interpreter:
    """Slow and plain. The compiled kernel and the hardware are tested against it."""

    def __init__(self, datapath: Datapath, channels: int, probes: Sequence[str]) -> None:
        self._datapath = datapath
        self._channel_count = channels
        self._probes = probes
        self.reset()

    def reset(self) -> None:
        self._steps = self._datapath.steps
        self._consumed = 0
        self._channels = [_Channel(self._datapath) for _ in range(self._channel_count)]
        self._overflows = dict.fromkeys(self._datapath.signals, 0)

    def set_coefficients(self, codes: Mapping[str, int]) -> None:
        self._steps = tuple(s.with_codes(codes) if isinstance(s, Block) else s for s in self._steps)

    def overflows(self) -> dict[str, int]:
        return dict(self._overflows)

    def run(self, codes: Codes) -> list[Codes]:
        """Codes of shape (n, channels) in; each probe, then the output, in the same shape."""
        codes = checked_codes(codes, self._datapath.input, self._consumed)
        self._consumed += len(codes)
        columns = [
            self._run_channel(codes[:, number].tolist(), channel)
            for number, channel in enumerate(self._channels)
        ]
        formats = [*(self._datapath.signals[path] for path in self._probes), self._datapath.output]
        return [
            np.array([column[index] for column in columns], dtype=code_dtype(format)).T
            for index, format in enumerate(formats)
        ]

    def _run_channel(self, samples: list[int], channel: _Channel) -> list[list[int]]:
        traces: dict[str, list[int]] = {path: [] for path in self._probes}
        for index, step in enumerate(self._steps):
            if isinstance(step, Downsample):
                skip = channel.phases[index]
                channel.phases[index] = (skip - len(samples)) % step.factor
                samples = samples[skip :: step.factor]
            elif isinstance(step, Upsample):
                samples = [value for x in samples for value in [x] + [0] * (step.factor - 1)]
            else:
                samples = [self._evaluate(step, x, channel, traces) for x in samples]
        return [*(traces[path] for path in self._probes), samples]

    def _evaluate(
        self, block: Block, x: int, channel: _Channel, traces: dict[str, list[int]]
    ) -> int:
        now = {INPUT: x}
        for total in block.sums:
            equation = total.equation
            exact = 0
            for product in total.products:
                if product.delay:
                    operand = channel.past[block.path(product.signal)][-product.delay]
                else:
                    operand = now[product.signal]
                exact += product.multiplier * operand
            rounded = divide(exact, total.denominator, equation.rounding)
            code = handle_overflow(rounded, equation.format, equation.overflow)
            now[equation.name] = code
            path = block.path(equation.name)
            if code != rounded and not equation.modular:
                self._overflows[path] += 1
            if path in traces:
                traces[path].append(code)
        for name, value in now.items():
            channel.past[block.path(name)].append(value)
        return code

"""Filters with common poles, run together in float64 with a bound on all that goes astray."""

import ctypes
import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_poly
from llvmlite import ir

from fixfilt.analysis.norms.transfer_function import TransferFunction, to_fraction
from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.rounding import upward
from fixfilt.model.llvm.jit import compile_module

WIDTH = 8
"""How many filters one pass runs, each in a lane of a vector."""
EPSILON = 2.0**-52
"""Twice the unit roundoff. The factor covers the terms of second order in every error bound."""
_TINY = 1e-290  # Covers every underflow of a run.
_SETTLED = 1e-12  # The share of a response that may be left to the bound on the tail.

_I64, _REAL, _POINTER = ir.IntType(64), ir.DoubleType(), ir.PointerType()
_VECTOR = ir.VectorType(_REAL, WIDTH)
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 7, *[ctypes.c_int64] * 7)


def _source(order: int) -> str:
    """For each row of the input, run `count` samples of [x; u] -> (update·[x; u], read·[x; u]).

    The first lane goes to the output. `sums` gathers the positive parts, negative parts and squares
    of all lanes by phase, and `sizes` the magnitudes of [x; u].
    """
    module = ir.Module()
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [_POINTER] * 7 + [_I64] * 7), "f")
    samples, output, update, read, states, sums, sizes = function.args[:7]
    rows, count, in_row, in_step, out_row, period, first = function.args[7:]
    b = ir.IRBuilder(function.append_basic_block())
    magnitude, size = module.declare_intrinsic("llvm.fabs", [_REAL]), order + 1

    def at(base: Any, index: Any, kind: Any = _REAL) -> Any:
        return b.gep(base, [_I64(index) if isinstance(index, int) else index], source_etype=kind)

    def load(base: Any, index: Any, kind: Any = _REAL) -> Any:
        return b.load(at(base, index, kind), typ=kind, align=8)

    def add(address: Any, value: Any) -> None:
        b.store(b.fadd(b.load(address, typ=value.type, align=8), value), address, align=8)

    def dot(weights: list[Any], values: list[Any]) -> Any:
        total = b.fmul(weights[-1], values[-1])
        for weight, value in zip(weights[:-1], values[:-1], strict=True):
            total = b.fadd(total, b.fmul(weight, value, flags=["contract"]), flags=["contract"])
        return total

    def spread(value: Any) -> Any:
        first = b.insert_element(_VECTOR(None), value, _I64(0))
        return b.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    def begin(counter: Any) -> Any:
        body = b.append_basic_block()
        b.store(_I64(0), counter)
        b.branch(body)
        b.position_at_end(body)
        return body

    def repeat(body: Any, counter: Any, end: Any) -> None:
        after = b.append_basic_block()
        b.store(b.add(b.load(counter), _I64(1)), counter)
        b.cbranch(b.icmp_signed("<", b.load(counter), end), body, after)
        b.position_at_end(after)

    row, n, phase = (b.alloca(_I64) for _ in range(3))
    state, seen = ([b.alloca(_REAL) for _ in range(length)] for length in (order, size))
    matrix = [[load(update, i * size + j) for j in range(size)] for i in range(order)]
    readers = [load(read, j, _VECTOR) for j in range(size)]
    for variable in seen:
        b.store(_REAL(0), variable)
    each_row = begin(row)
    home = at(states, b.mul(b.load(row), _I64(order)))
    for j, variable in enumerate(state):
        b.store(load(home, j), variable)
    b.store(first, phase)
    each_sample = begin(n)
    u = load(samples, b.add(b.mul(b.load(row), in_row), b.mul(b.load(n), in_step)))
    values = [*map(b.load, state), u]
    for variable, weights in zip(state, matrix, strict=True):
        b.store(dot(weights, values), variable)
    for variable, value in zip(seen, values, strict=True):
        add(variable, b.call(magnitude, [value]))
    y = dot(readers, [*map(spread, values)])
    place = b.add(b.mul(b.load(row), out_row), b.load(n))
    b.store(b.extract_element(y, _I64(0)), at(output, place))
    above = b.select(b.fcmp_ordered(">", y, _VECTOR(None)), y, _VECTOR(None))
    slot = at(sums, b.mul(b.load(phase), _I64(3)), _VECTOR)
    for j, value in enumerate((above, b.fsub(above, y), b.fmul(y, y))):
        add(at(slot, j, _VECTOR), value)
    following = b.add(b.load(phase), _I64(1))
    b.store(b.select(b.icmp_signed("==", following, period), _I64(0), following), phase)
    repeat(each_sample, n, count)
    for j, variable in enumerate(state):
        b.store(b.load(variable), at(home, j))
    repeat(each_row, row, rows)
    for j, variable in enumerate(seen):
        add(at(sizes, j), b.load(variable))
    b.ret_void()
    return str(module)


@cache
def _kernel(order: int) -> tuple[Any, Any]:
    engine = compile_module(_source(order))
    return _SIGNATURE(engine.get_function_address("f")), engine


def nearest_floats(values: Sequence[Any]) -> Floats:
    """Exact rationals as floats, each within one rounding. Too large a one is infinite."""
    exact = map(to_fraction, values)
    return np.array([float(v) if abs(v) < 1e300 else math.inf for v in exact])


class Recursion:
    """Up to `WIDTH` numerators over one stable denominator.

    The states are w = u/denominator and its differences (sums, if the poles lie toward z = -1).
    Rounding then costs about 1e-16 over the poles' distance to the circle, and not over its square.
    """

    def __init__(self, numerators: Sequence[Any], denominator: Any) -> None:
        poles = TransferFunction(fmpq_poly([1]), denominator)
        n = self._order = max(1, poles.poles, *(top.degree() for top in numerators))
        step = fmpq_poly([1, 1 if denominator[1] > 0 else -1])
        basis = fmpq_mat(n, n, [(step**k)[j] for k in range(n) for j in range(n)])
        back = basis.inv()
        companion = [-denominator[j + 1] for j in range(n)]
        companion += [fmpq(int(i == j)) for i in range(n - 1) for j in range(n)]
        advance = basis * fmpq_mat(n, n, companion) * back
        rest = [top[j + 1] - top[0] * denominator[j + 1] for top in numerators for j in range(n)]
        read = fmpq_mat(len(numerators), n, rest) * back

        self._count = len(numerators)
        self._update = np.ones((n, n + 1))
        self._update[:, :n] = nearest_floats(advance.entries()).reshape(n, n)
        self._read = np.zeros((n + 1, WIDTH))
        self._read[:n, : self._count] = nearest_floats(read.entries()).reshape(-1, n).T
        self._read[n, : self._count] = nearest_floats([top[0] for top in numerators])
        self._memory = min(1 << 40, int(1 / poles.margin)) + n

        # The L1 norm of each output when the filter is left to run from each unit state.
        starts = [read]
        for _ in range(n - 1):
            starts.append(starts[-1] * advance)
        self._free = np.empty((self._count, n))
        for t, j in np.ndindex(self._count, n):
            top = fmpq_poly([start[t, j] for start in starts]) * denominator
            self._free[t, j] = upward(poles.rough_peak(top.truncate(n)))

    def run(self, values: Floats, period: int, longest: int) -> tuple[Floats, Floats, Floats]:
        """Filter each row of `values`, and go on until all has died away or rows are `longest`.

        Returns the first filter's output; for each filter, its sums of shape (3, period); and for
        each a bound on the L1 distance, over all rows and for ever, from the exact output.
        """
        values, n, kernel = np.ascontiguousarray(values), self._order, _kernel(self._order)[0]
        rows, given = values.shape
        room = max(given, min(longest, given + 40 * (n + 1) * self._memory))
        output = np.empty((rows, room))  # Only the pages that are written cost anything.
        states, sums, sizes = np.zeros((rows, n)), np.zeros((period, 3, WIDTH)), np.zeros(n + 1)
        tables = [array.ctypes.data for array in (self._update, self._read, states, sums, sizes)]
        done, count, source, strides = 0, given, values, (given, 1)
        while count:
            ends = source.ctypes.data, output.ctypes.data + 8 * done
            kernel(*ends, *tables, rows, count, *strides, room, period, done % period)
            done += count
            tail = self._free @ np.abs(states).sum(axis=0)
            if (tail <= _SETTLED * sums[:, :2, : self._count].sum(axis=(0, 1))).all():
                break
            count, source, strides = min(room - done, 2 * self._memory + 16), np.zeros(1), (0, 0)
        slips = self._free @ (np.abs(self._update) @ sizes + _TINY)
        slips += (sizes @ np.abs(self._read))[: self._count]
        errors = 1.01 * tail + (n + 2) * EPSILON * slips + _TINY * (1 + sizes.sum())
        return output[:, :done], sums.T[: self._count], errors

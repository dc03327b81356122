"""Recursive filters run in float64, with a proved bound on the L1 distance from the exact output.

Filters that share a denominator share a state-space form, x' = A·x + B·u and y = C·x + D·u, whose
matrices are worked out in rationals and rounded once. The computed output differs from the exact
one in two ways, and both act as a disturbance of the state or of the output:

- Rounding. A dot product of m terms in floats, with rounded weights, is off by at most
  (m + 1)·`EPSILON`·Σ|weight|·|value|. So the sum of |x| and |u| over the run bounds the sum of all
  rounding errors.
- The tail. The run stops, which drops the response to the last state.

A unit error in state j moves the output by the free response from that state, whose L1 norm
`TransferFunction.cauchy_schwarz_bound` bounds. The filter is linear, so the effects add up.
"""

import ctypes
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_poly
from llvmlite import ir

from fixfilt.analysis.norms.long_loop import NEGLIGIBLE_TAIL
from fixfilt.analysis.norms.polynomials import EPSILON, UNDERFLOW, nearest_floats
from fixfilt.analysis.norms.transfer_function import TransferFunction
from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.rounding import upward
from fixfilt.model.llvm.emitter import DOUBLE, I64, POINTER, Builder
from fixfilt.model.llvm.jit import compile_module

LANES = 8
"""How many filters one pass runs, each in a lane of a vector."""

_VECTOR = ir.VectorType(DOUBLE, LANES)
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 7, *[ctypes.c_int64] * 7)


def _dot(b: Builder, weights: Sequence[Any], values: Sequence[Any]) -> Any:
    total = b.fmul(weights[-1], values[-1])
    for weight, value in zip(weights[:-1], values[:-1], strict=True):
        total = b.fadd(total, b.fmul(weight, value, flags=["contract"]), flags=["contract"])
    return total


def _accumulate(b: Builder, address: Any, value: Any) -> None:
    b.store(b.fadd(b.load(address, typ=value.type, align=8), value), address, align=8)


def _llvm_source(order: int) -> str:
    """A function that runs `count` samples of each row of `inputs`, from that row's `states`.

    With v = [x; u], a sample sets x to `update`·v and gives `readout`·v, a filter in each lane. The
    first lane goes to `outputs`. `sums` accumulates the positive parts, negative parts and squares
    of all lanes by phase, and `magnitudes` accumulates |v|.
    """
    signature = ir.FunctionType(ir.VoidType(), [*[POINTER] * 7, *[I64] * 7])
    function = ir.Function(ir.Module(), signature, "run")
    inputs, outputs, update, readout, states, sums, magnitudes = function.args[:7]
    rows, count, input_stride, input_step, output_stride, period, first_phase = function.args[7:]
    b = Builder(function.append_basic_block())
    absolute = function.module.declare_intrinsic("llvm.fabs", [DOUBLE])
    size = order + 1

    def load(base: Any, word: Any, type: Any = DOUBLE) -> Any:
        return b.load(b.at(base, word), typ=type, align=8)

    phase = b.alloca(I64)
    state = [b.alloca(DOUBLE) for _ in range(order)]
    totals = [b.alloca(DOUBLE) for _ in range(size)]
    update_rows = [[load(update, i * size + j) for j in range(size)] for i in range(order)]
    readout_columns = [load(readout, j * LANES, _VECTOR) for j in range(size)]
    for total in totals:
        b.store(DOUBLE(0), total)
    with b.loop(rows) as row:
        saved_state = b.at(states, b.mul(row, I64(order)))
        for j, variable in enumerate(state):
            b.store(load(saved_state, j), variable)
        b.store(first_phase, phase)
        with b.loop(count) as n:
            u = load(inputs, b.add(b.mul(row, input_stride), b.mul(n, input_step)))
            values = [*map(b.load, state), u]
            for variable, weights in zip(state, update_rows, strict=True):
                b.store(_dot(b, weights, values), variable)
            for total, value in zip(totals, values, strict=True):
                _accumulate(b, total, b.call(absolute, [value]))
            y = _dot(b, readout_columns, [b.gather([value] * LANES) for value in values])
            destination = b.at(outputs, b.add(b.mul(row, output_stride), n))
            b.store(b.extract_element(y, I64(0)), destination)
            positive = b.select(b.fcmp_ordered(">", y, _VECTOR(None)), y, _VECTOR(None))
            phase_sums = b.at(sums, b.mul(b.load(phase), I64(3 * LANES)))
            for j, value in enumerate((positive, b.fsub(positive, y), b.fmul(y, y))):
                _accumulate(b, b.at(phase_sums, j * LANES), value)
            next_phase = b.add(b.load(phase), I64(1))
            b.store(b.select(b.icmp_signed("==", next_phase, period), I64(0), next_phase), phase)
        for j, variable in enumerate(state):
            b.store(b.load(variable), b.at(saved_state, j))
    for j, total in enumerate(totals):
        _accumulate(b, b.at(magnitudes, j), b.load(total))
    b.ret_void()
    return str(function.module)


@cache
def _compiled(order: int) -> tuple[Any, Any]:
    """The function, and the engine that owns its code."""
    engine = compile_module(_llvm_source(order))
    return _SIGNATURE(engine.get_function_address("run")), engine


def _state_space(numerators: Sequence[Any], denominator: Any, order: int) -> tuple[Any, Any]:
    """The exact matrices A and C. B is all ones, and D has each numerator's first coefficient.

    This is the direct form II, changed to a basis of differences: the states are w = u/denominator
    and its repeated differences, or its sums if the poles lie toward z = -1. Rounding then costs
    about 1e-16 over the poles' distance to the unit circle, and not over its square.
    """
    difference = fmpq_poly([1, 1 if denominator[1] > 0 else -1])
    basis = fmpq_mat([[(difference**k)[j] for j in range(order)] for k in range(order)])
    inverse = basis.inv()
    feedback = [-denominator[j + 1] for j in range(order)]
    shifts = [[fmpq(int(i == j)) for j in range(order)] for i in range(order - 1)]
    readout = [[b[j + 1] - b[0] * denominator[j + 1] for j in range(order)] for b in numerators]
    return basis * fmpq_mat([feedback, *shifts]) * inverse, fmpq_mat(readout) * inverse


def _free_response_norms(transition: Any, readout: Any, all_pole: TransferFunction) -> Floats:
    """[i, j] bounds the L1 norm of output i when the filter runs on from the unit state j."""
    filters, order = readout.nrows(), readout.ncols()
    first_samples = [readout]
    for _ in range(order - 1):
        first_samples.append(first_samples[-1] * transition)
    norms = np.empty((filters, order))
    for i, j in np.ndindex(filters, order):
        # A free response obeys the recursion, so its first samples determine its numerator.
        start = fmpq_poly([samples[i, j] for samples in first_samples])
        numerator = (start * all_pole.denominator).truncate(order)
        norms[i, j] = upward(all_pole.cauchy_schwarz_bound(numerator))
    return norms


class Recursion:
    """Up to `LANES` numerators over one stable denominator."""

    def __init__(self, numerators: Sequence[Any], denominator: Any) -> None:
        all_pole = TransferFunction(fmpq_poly([1]), denominator)
        order = max(1, all_pole.poles, *(numerator.degree() for numerator in numerators))
        filters = len(numerators)
        transition, readout = _state_space(numerators, denominator, order)
        self._order = order
        self._filters = filters
        self._update = np.ones((order, order + 1))
        self._update[:, :order] = nearest_floats(transition.entries()).reshape(order, order)
        self._readout = np.zeros((order + 1, LANES))
        self._readout[:order, :filters] = nearest_floats(readout.entries()).reshape(-1, order).T
        self._readout[order, :filters] = nearest_floats([numerator[0] for numerator in numerators])
        self._decay_samples = min(1 << 40, int(all_pole.time_constant)) + order
        self._free_norms = _free_response_norms(transition, readout, all_pole)

    def run(self, inputs: Floats, period: int, max_length: int) -> tuple[Floats, Floats, Floats]:
        """Filter each row of `inputs`, and go on until it has decayed or is `max_length` long.

        Returns the first filter's output; for each filter, its sums of shape (3, period); and for
        each a bound on the L1 distance from the exact output, over all rows and all time.
        """
        inputs = np.ascontiguousarray(inputs)
        rows, given = inputs.shape
        order = self._order
        run, _ = _compiled(order)
        room = max(given, min(max_length, given + 40 * (order + 1) * self._decay_samples))
        outputs = np.empty((rows, room))  # Only the pages that are written cost anything.
        states = np.zeros((rows, order))
        sums = np.zeros((period, 3, LANES))
        magnitudes = np.zeros(order + 1)
        tables = [a.ctypes.data for a in (self._update, self._readout, states, sums, magnitudes)]
        done = 0
        count = given
        input_strides = (given, 1)
        while count:
            addresses = inputs.ctypes.data, outputs[:, done:].ctypes.data
            run(*addresses, *tables, rows, count, *input_strides, room, period, done % period)
            done += count
            tails = self._free_norms @ np.abs(states).sum(axis=0)
            norms = sums[:, :2, : self._filters].sum(axis=(0, 1))
            if (tails <= NEGLIGIBLE_TAIL * norms).all():
                break
            count = min(room - done, 2 * self._decay_samples + 16)
            # From here on the input is one zero, read again and again.
            inputs = np.zeros(1)
            input_strides = (0, 0)
        rounding = self._free_norms @ (np.abs(self._update) @ magnitudes + UNDERFLOW)
        rounding += (magnitudes @ np.abs(self._readout))[: self._filters]
        # 1.01 covers the rounding of `tails` itself.
        errors = 1.01 * tails + (order + 2) * EPSILON * rounding
        errors += UNDERFLOW * (1 + magnitudes.sum())
        return outputs[:, :done], sums.T[: self._filters], errors

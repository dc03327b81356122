"""The all-pole filter 1/A for an A of high degree, as in a comb filter or a reverberator.

The closed forms of `transfer_function` are too slow here, so the result is computed first and
proved afterwards. Let y be the float64 output for the input u, cut off once it has decayed. In
exact arithmetic A·y = u + r, where the residual r holds the rounding errors and what the cut leaves
unbalanced. Its L1 norm ‖r‖ is easy to bound, and y is off by exactly r/A.

Take u to be an impulse, so that A·y = 1 + r. If ‖r‖ < 1, then 1 + r(q) cannot be zero for |q| <= 1,
and nor can A(q): the filter is stable. And 1/A = y/(1 + r), so ‖1/A‖ <= ‖y‖/(1 - ‖r‖). With y = 1
this is the familiar test |a1| + ... + |aN| < 1, which also serves loops too slow to run.
"""

import ctypes
import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
from llvmlite import ir

from fixfilt.analysis.norms.polynomials import EPSILON, UNDERFLOW, nearest_floats, to_fraction
from fixfilt.fixed.arrays import Floats
from fixfilt.model.llvm.emitter import DOUBLE, I64, POINTER, Builder
from fixfilt.model.llvm.jit import compile_module

MAX_SAMPLES = 1 << 25
"""The most samples of any impulse response that are computed."""
NEGLIGIBLE_TAIL = 1e-12
"""A response is computed until no more than this share of it is left."""
_MAX_PRODUCTS = 1 << 30  # that are spent on the decay of one response

_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, *[ctypes.c_int64] * 4)


@cache
def _compiled() -> tuple[Any, Any]:
    """y[n] -= Σ weights[k]·y[n - delays[k]] for `count` samples of each row, and its engine."""
    signature = ir.FunctionType(ir.VoidType(), [*[POINTER] * 3, *[I64] * 4])
    function = ir.Function(ir.Module(), signature, "run")
    samples, delays, weights, terms, rows, row_stride, count = function.args
    b = Builder(function.append_basic_block())
    total = b.alloca(DOUBLE)
    with b.loop(rows) as row, b.loop(count) as n:
        now = b.at(samples, b.add(b.mul(row, row_stride), n))
        b.store(b.load(now, typ=DOUBLE), total)
        with b.loop(terms) as k:
            past = b.load(b.at(now, b.neg(b.load(b.at(delays, k), typ=I64))), typ=DOUBLE)
            product = b.fmul(b.load(b.at(weights, k), typ=DOUBLE), past)
            b.store(b.fsub(b.load(total), product), total)
        b.store(b.load(total), now)
    b.ret_void()
    engine = compile_module(str(function.module))
    return _SIGNATURE(engine.get_function_address("run")), engine


@dataclass(frozen=True)
class Decay:
    """What is proved of a stable loop's impulse response. Both are upper bounds."""

    l1_norm: Fraction
    time_constant: float
    """Of the slowest pole, in samples."""


class LongLoop:
    """y[n] = u[n] - Σ weight·y[n - delay], over the (delay, weight) pairs in `terms`."""

    def __init__(self, terms: tuple[tuple[int, Any], ...]) -> None:
        self.terms = terms
        self.order = terms[-1][0]
        self.delays = np.array([delay for delay, _ in terms], np.int64)
        self.weights = nearest_floats([weight for _, weight in terms])

    @staticmethod
    def of(denominator: Any) -> "LongLoop":
        """For a denominator that starts with 1. Equal ones share an object, and so a proof."""
        terms = [(delay, weight) for delay, weight in enumerate(denominator.coeffs()) if weight]
        return _shared_loop(tuple(terms[1:]))

    def run(self, inputs: Floats, max_length: int) -> tuple[Floats, float]:
        """Filter each row of `inputs`, and go on until it has decayed or is `max_length` long.

        Returns the outputs, and a bound on the L1 norm of the residual over all rows.
        """
        rows, given = inputs.shape
        room = max(given, min(max_length, _MAX_PRODUCTS // (rows * len(self.terms))))
        # Each row starts with the zero state. Only the pages that are written cost anything.
        buffer = np.zeros((rows, self.order + room))
        outputs = buffer[:, self.order :]
        outputs[:, :given] = inputs
        run, _ = _compiled()
        tables = self.delays.ctypes.data, self.weights.ctypes.data, len(self.terms)
        done = 0
        count = given
        output_norm = 0.0
        with np.errstate(all="ignore"):  # An overflow makes the residual infinite or nan.
            while count:
                run(outputs[:, done:].ctypes.data, *tables, rows, buffer.shape[1], count)
                output_norm += np.abs(outputs[:, done : done + count]).sum()
                done += count
                state_norm = np.abs(buffer[:, done : done + self.order]).sum()
                if not state_norm > NEGLIGIBLE_TAIL * output_norm:
                    break
                count = min(room - done, max(self.order, done // 8))
            feedback_norm = np.abs(self.weights).sum()
            operand_norm = np.abs(inputs).sum() + (1 + feedback_norm) * output_norm
            rounding = (len(self.terms) + 2) * EPSILON * operand_norm
            # 1.01 covers the rounding of these sums themselves.
            residual = 1.01 * (rounding + feedback_norm * state_norm) + UNDERFLOW
        return outputs[:, :done], float(residual)

    @cached_property
    def decay(self) -> Decay | None:
        """None if the loop is unstable, or too slow or too ill-conditioned for the proof."""
        proofs = []
        feedback_norm = to_fraction(sum(abs(weight) for _, weight in self.terms))
        if feedback_norm < 1:
            proofs.append(_decay(Fraction(1), feedback_norm, self.order))
        response, residual = self.run(np.ones((1, 1)), MAX_SAMPLES)
        if residual < 1:
            norm = float(np.abs(response).sum()) * (1 + (response.size + 8) * EPSILON)
            proofs.append(_decay(Fraction(norm), Fraction(residual), response.size + self.order))
        if not proofs:
            return None
        return Decay(min(p.l1_norm for p in proofs), min(p.time_constant for p in proofs))


def _decay(norm: Fraction, residual: Fraction, degree: int) -> Decay:
    """From ‖y‖, ‖r‖ and the degree of r. At a root of A, 1 = |r(q)| <= ‖r‖·|q|^degree."""
    gap = float(1 - residual)
    nepers = -math.log1p(-min(gap, 1 - EPSILON))
    return Decay(norm / (1 - residual), degree / max(nepers, UNDERFLOW))


_shared_loop = lru_cache(maxsize=256)(LongLoop)

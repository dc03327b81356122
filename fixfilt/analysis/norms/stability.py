"""Whether every pole of a filter lies strictly inside the unit circle.

A denominator is a polynomial A(q) = 1 + a1·q + ... + aN·q^N in the unit delay q = 1/z. It is stable
if it has no root with |q| <= 1. The Schur-Cohn recursion decides that exactly, but its rationals
grow with N. Above `MAX_TESTED_POLES` a proof of either answer is searched for instead, and if none
is found the answer is None. It is never a guess.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from flint import acb, ctx, fmpq, fmpq_poly

from fixfilt.analysis.norms.long_loop import LongLoop

MAX_TESTED_POLES = 64
"""Up to this many poles, stability is always decided. Delays that share a factor g count 1/g."""

UNDECIDED = (
    f"stability is not decided: a block has more than {MAX_TESTED_POLES} poles, "
    "and the tests for so long a loop found no proof either way"
)
SHORTEN_THE_LOOP = (
    "Split the loop into shorter blocks, or move its poles away from the unit circle."
)

_NEWTON_STEPS = 40
_NEWTON_WORK = 1 << 17  # starting points times nonzero coefficients


def all_stable(answers: Iterable[bool | None]) -> bool | None:
    """False if any part is unstable; else None if any is undecided; else True."""
    found = set(answers)
    if False in found:
        return False
    return None if None in found else True


def schur_cohn_energy(numerator: Sequence[Any], denominator: Sequence[Any]) -> Any:
    """The sum of squares of the impulse response; None unless the denominator is stable.

    Each step takes a multiple of the reversed denominator off both polynomials, which lowers their
    degree by one. The denominator is stable if and only if every reflection coefficient is below 1
    in magnitude, that is, if its leading term stays positive.
    """
    size = max(len(numerator), len(denominator))
    b, a = ([*row, *[fmpq(0)] * (size - len(row))] for row in (numerator, denominator))
    total = fmpq(0)
    for k in range(size - 1, -1, -1):
        if a[0] <= 0:
            return None
        reflection = a[k] / a[0]
        weight = b[k] / a[0]
        total += weight * b[k]
        b = [b[i] - weight * a[k - i] for i in range(k)]
        a = [a[i] - reflection * a[k - i] for i in range(k)]
    return total / denominator[0]


def deflated(denominator: Any) -> tuple[Any, int]:
    """(B, g) with A(q) = B(q^g) and g as large as can be.

    The response of 1/A is that of 1/B with g - 1 zeros after each sample, so the two have the same
    stability and the same L1 norm. A comb filter of any length has a B of degree 1.
    """
    whole, spacing = denominator.numer().deflation()
    return fmpq_poly(whole, denominator.denom()), int(spacing)


def is_stable(denominator: Any) -> bool | None:
    """For a denominator that starts with 1. None: not decided."""
    denominator, _ = deflated(denominator)
    if denominator.degree() <= MAX_TESTED_POLES:
        return schur_cohn_energy([], denominator.coeffs()) is not None
    if _fails_necessary_conditions(denominator):
        return False
    loop = LongLoop.of(denominator)
    if loop.decay is not None:
        return True
    if _has_root_inside(loop) or _has_mirrored_roots(denominator):
        return False
    return None


def _fails_necessary_conditions(denominator: Any) -> bool:
    """A(0) = 1, so a stable A is positive on [-1, 1]. And |aN| is the product of all pole radii."""
    last = denominator.leading_coefficient()
    return bool(denominator(1) <= 0 or denominator(-1) <= 0 or abs(last) >= 1)


def _has_mirrored_roots(denominator: Any) -> bool:
    """Whether some q and 1/q are both roots. That is so for every root on the unit circle."""
    mirrored = fmpq_poly(denominator.coeffs()[::-1])
    return bool(denominator.gcd(mirrored).degree() > 0)


def _has_root_inside(loop: LongLoop) -> bool:
    """Whether a root with |q| < 1 is found.

    Newton's method in floats proposes a point, and ball arithmetic checks it. A'/A is the sum of
    1/(q - root) over the N roots, so some root lies within N·|A(q)/A'(q)| of any q.
    """
    count = max(16, _NEWTON_WORK // len(loop.delays))
    log_q = 1j * np.pi * (np.arange(count) + 0.5) / count
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            powers = np.exp(np.outer(log_q, loop.delays))
            step = (1 + powers @ loop.weights) / (powers @ (loop.weights * loop.delays))
            log_q -= step
    converged = log_q[np.abs(step) < 1e-9]
    if not len(converged):
        return False
    guess = np.exp(converged[converged.real.argmin()])
    with ctx.workprec(256):
        q = acb(guess.real, guess.imag)
        value = 1 + sum(weight * q**delay for delay, weight in loop.terms)
        slope = sum(delay * weight * q ** (delay - 1) for delay, weight in loop.terms)
        return bool(abs(q) + loop.order * abs(value / slope) < 1)

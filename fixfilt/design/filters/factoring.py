"""A digital filter's polynomials, or its zeros and poles, as second-order sections."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from fixfilt.errors import InputError

ExactSos = list[list[Fraction]]
"""Rows of b0 b1 b2 a0 a1 a2."""


def _roots(polynomial: Sequence[float]) -> list[complex]:
    """The roots, correct to the last bit. numpy's are not where they cluster, as poles do."""
    from flint import ctx, fmpq, fmpq_poly

    exact = fmpq_poly([fmpq(*value.as_integer_ratio()) for value in reversed(polynomial)])
    with ctx.workprec(128):
        roots: Any = exact.complex_roots()
    return [complex(root) for root, times in roots for _ in range(times)]


def _sections(
    zeros: Sequence[complex], poles: Sequence[complex], gain: float, delay: int
) -> ExactSos:
    """gain · z^-delay · Π(1 - zero/z) / Π(1 - pole/z)."""
    from scipy import signal

    try:
        sos = signal.zpk2sos(zeros, poles, gain)
    except ValueError:
        raise InputError("a complex zero or pole lacks its conjugate. Give both.") from None
    rows = [[Fraction(value) for value in row] for row in sos.tolist()]
    # Numerators with room take the delay first. What is left gets sections of its own.
    for row in rows:
        while delay and row[2] == 0:
            row[:3] = (Fraction(0), row[0], row[1])
            delay -= 1
    for left in range(delay, 0, -2):
        numerator = (0, 0, 1) if left > 1 else (0, 1, 0)
        rows.append([Fraction(value) for value in (*numerator, 1, 0, 0)])
    return rows


def from_roots(zeros: Sequence[complex], poles: Sequence[complex], gain: float) -> ExactSos:
    """As `scipy.signal.zpk2sos` reads them: missing zeros or poles lie at the origin."""
    if gain == 0:
        raise InputError("gain = 0 leaves no filter. Give k of the zeros, poles and gain.")
    for pole in poles:
        if abs(pole) >= 1:
            raise InputError(
                f"the pole {pole:.10g} is not inside the unit circle, so the filter is unstable. "
                'Give poles in the z plane, or use type = "analog" for the s plane.'
            )
    return _sections(zeros, poles, gain, 0)


def from_polynomials(b: Sequence[float], a: Sequence[float]) -> ExactSos:
    """The filter that `scipy.signal.lfilter(b, a)` runs."""
    if not any(b) or not a or a[0] == 0:
        raise InputError("`b` is all zero, or a[0] is. Give both as scipy's lfilter takes them.")
    if max(len(b), len(a)) <= 3:
        return [[Fraction(value) for part in (b, a) for value in (*part, 0, 0)[:3]]]
    delay = next(index for index, value in enumerate(b) if value)
    poles = _roots(a)
    if any(abs(pole) >= 1 for pole in poles):
        raise InputError(
            f"`a` has a root of magnitude {max(map(abs, poles)):.6g}, so the filter is unstable. "
            "Polynomials of high order lose their poles to rounding: give `sos` in their place."
        )
    zeros = _roots(b[delay:])
    return _sections([z for z in zeros if z], [p for p in poles if p], b[delay] / a[0], delay)

"""Polynomials in s: their roots, their real factors, and their transforms into sections."""

import itertools
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Literal

import numpy as np

from fixfilt.errors import InputError
from fixfilt.fixed.linear import AnalogFilter
from fixfilt.response.transfer import quadratic_roots

Transform = Literal["bilinear", "backward"]
Polynomial = Sequence[float | Fraction]


def _product(a: Polynomial, b: Polynomial) -> list[Fraction]:
    total = [Fraction(0)] * (len(a) + len(b) - 1)
    for (i, p), (j, q) in itertools.product(enumerate(a), enumerate(b)):
        total[i + j] += Fraction(p) * Fraction(q)
    return total


def _substituted(
    polynomial: Polynomial, order: int, scale: float, method: Transform
) -> list[Fraction]:
    """A polynomial in s (highest power first) as one in 1/z, over a denominator of `order`."""
    # s = top/bottom, each a polynomial in 1/z.
    top = (scale, -scale)
    bottom = (1, 1) if method == "bilinear" else (1, 0)
    total = [Fraction(0)] * (order + 1)
    for power, coefficient in enumerate(reversed(polynomial)):
        term = [Fraction(coefficient)]
        for factor in [top] * power + [bottom] * (order - power):
            term = _product(term, factor)
        total = [a + b for a, b in zip(total, term, strict=True)]
    return total


def digital_row(
    numerator: Polynomial, denominator: Polynomial, scale: float, method: Transform = "bilinear"
) -> list[Fraction]:
    """A first- or second-order section with s = scale·(1 - 1/z)/(1 + 1/z), or scale·(1 - 1/z).

    The arithmetic is exact, so the gain at DC is kept however low the poles are.
    """
    order = len(denominator) - 1
    padding = [Fraction(0)] * (2 - order)
    b, a = (_substituted(p, order, scale, method) + padding for p in (numerator, denominator))
    return b + a


def analog_of(numerator: Polynomial, denominator: Polynomial, unit: float = 1.0) -> AnalogFilter:
    """The zeros, poles and gain of two polynomials in s/`unit`, highest power first."""

    def factored(polynomial: Polynomial) -> tuple[tuple[complex, ...], float]:
        p = np.trim_zeros([float(c) for c in polynomial], "f")
        roots = quadratic_roots(*([0.0] * (3 - len(p)) + p)) if len(p) <= 3 else np.roots(p)
        return tuple(complex(root) * unit for root in roots), p[0] / unit ** len(roots)

    zeros, numerator_gain = factored(numerator)
    poles, denominator_gain = factored(denominator)
    return AnalogFilter(zeros, poles, numerator_gain / denominator_gain)


def real_factors(key: str, roots: Iterable[complex]) -> list[list[Fraction]]:
    """Real factors in s: a quadratic for each conjugate pair, then one for each real root."""
    left = list(roots)
    quadratics = []
    linears = []
    while left:
        root = left.pop()
        real, imaginary = Fraction(root.real), Fraction(root.imag)
        if abs(root.imag) <= 1e-12 * abs(root):
            linears.append([Fraction(1), -real])
            continue
        partner = min(left, key=lambda other: abs(other - root.conjugate()), default=0j)
        if abs(partner - root.conjugate()) > 1e-9 * abs(root):
            raise InputError(
                f"`{key}` has {root:g} without its conjugate. Add {root.conjugate():g}."
            )
        left.remove(partner)
        quadratics.append([Fraction(1), -2 * real, real**2 + imaginary**2])
    while len(linears) > 1:
        quadratics.append(_product(linears.pop(), linears.pop()))
    return quadratics + linears

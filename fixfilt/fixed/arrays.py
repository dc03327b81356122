"""Arrays of samples: real values, `Fxp` and integer codes, converted without loss."""

import numbers
import sys
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fixfilt.errors import InputError
from fixfilt.fixed.formats import Format, signed_bits
from fixfilt.fixed.rounding import to_code

Codes = NDArray[Any]
"""Integer codes: int64 where the format fits it, else Python integers in an object array."""
Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]


def code_dtype(format: Format) -> np.dtype[Any]:
    return np.dtype(np.int64 if signed_bits(format.min_code, format.max_code) <= 64 else object)


def is_fxp(samples: object) -> bool:
    module = sys.modules.get("fxpmath")  # Nobody holds an Fxp without having imported it.
    return module is not None and isinstance(samples, module.Fxp)


def as_array(samples: Any) -> NDArray[Any]:
    """`samples` as an array of real numbers, with no integer turned into a float on the way."""
    try:
        array = np.asarray(samples)
    except ValueError:
        raise InputError("the rows of samples differ in length. Give (n, channels).") from None
    if array.dtype.kind == "f" and isinstance(samples, list | tuple):
        # numpy makes floats of a list that mixes large integers with floats or negatives.
        if array.size and np.abs(array).max() >= 2.0**53:
            return np.array(samples, dtype=object)
    elif array.dtype.kind == "c":
        raise InputError("the samples are complex. Give I and Q as two channels, shape (n, 2).")
    elif array.dtype.kind not in "biufO":
        raise InputError(f"the samples are of type {array.dtype}, not numbers. Give numbers.")
    if np.ma.is_masked(samples):
        raise InputError("some samples are masked. Fill them first, as with x.filled(0).")
    return array


def _refuse(array: NDArray[Any], bad: NDArray[Any], problem: str, start: int) -> None:
    if bad.any():
        index = np.unravel_index(int(np.argmax(bad)), bad.shape)
        row = start + (index[0] if index else 0)
        channel = f" of channel {index[1]}" if array.ndim == 2 and array.shape[1] > 1 else ""
        raise InputError(f"sample {row}{channel} is {array[index]}, {problem}")


def _fraction(value: Any) -> Fraction | None:
    if isinstance(value, numbers.Integral | np.bool_):
        return Fraction(int(value))
    if not isinstance(value, Fraction | float | np.floating | Decimal):
        return None
    try:
        return Fraction(*value.as_integer_ratio())
    except (ValueError, OverflowError):
        return None


def _map(function: Any, array: NDArray[Any]) -> NDArray[Any]:
    result = np.empty(array.size, dtype=object)
    result[:] = [function(value) for value in array.ravel().tolist()]
    return result.reshape(array.shape)


_NOT_FINITE = "not a finite number. Remove or replace it."


def _fractions(array: NDArray[Any], start: int) -> NDArray[Any]:
    exact = _map(_fraction, array)
    _refuse(array, _map(lambda value: value is None, exact).astype(bool), _NOT_FINITE, start)
    return exact


def checked_codes(samples: Any, format: Format, start: int = 0) -> Codes:
    """`samples` as codes of `format`, or an error. Messages count samples from `start`."""
    array = as_array(samples)
    if array.dtype.kind in "fO":
        whole = "not an integer code. Give integers, or give real values and leave `raw` off."
        if array.dtype.kind == "f":
            _refuse(array, ~np.isfinite(array), _NOT_FINITE, start)
            _refuse(array, array != np.rint(array), whole, start)
            lossy = "too large for its float type to be exact. Give the codes as integers."
            _refuse(array, np.abs(array) > 2.0 ** (np.finfo(array.dtype).nmant + 1), lossy, start)
            array = _map(int, array) if array.dtype.itemsize > 8 else array.astype(np.int64)
        elif not all(type(value) is int for value in array.flat):
            exact = _fractions(array, start)
            _refuse(array, _map(lambda v: v.denominator != 1, exact).astype(bool), whole, start)
            array = _map(int, exact)
    elif array.dtype.kind == "b":
        array = array.astype(np.int64)
    low, high = format.min_code, format.max_code
    if array.size and (int(array.min()) < low or int(array.max()) > high):
        outside = f"outside the codes of {format} ({low} to {high}). Scale it, or widen the format."
        _refuse(array, (array < low) | (array > high), outside, start)
    return array.astype(code_dtype(format), copy=False)


def quantize_values(samples: Any, format: Format, start: int = 0) -> tuple[Codes, int]:
    """Real values or `Fxp` as the nearest codes (ties to even), and how many had to be clipped."""
    low, high = format.min_code, format.max_code
    if is_fxp(samples):
        codes, given = from_fxp(samples)
        if given == format:
            return checked_codes(codes, format, start), 0
        samples = to_values(codes, given)
    array = as_array(samples)
    if array.dtype.kind in "iub" and array.dtype.itemsize <= 4:
        array = array.astype(np.float64)  # exact
    if array.dtype.kind == "f" and array.dtype.itemsize <= 8 and format.word <= 53:
        _refuse(array, ~np.isfinite(array), _NOT_FINITE, start)
        with np.errstate(over="ignore", under="ignore"):  # Both round the right way below.
            wide = np.rint(np.ldexp(array.astype(np.float64, copy=False), format.frac))
    else:
        wide = _map(lambda value: to_code(value, format.frac), _fractions(array, start))
    clipped = int(np.count_nonzero((wide < low) | (wide > high)))
    if clipped:
        wide = np.clip(wide, np.array(low, wide.dtype), np.array(high, wide.dtype))
    return np.asarray(wide).astype(code_dtype(format)), clipped


def pdm_codes(samples: Any, start: int = 0) -> Codes:
    """One-bit samples as -1 and +1. A zero bit may be given as 0 or as -1."""
    array = as_array(to_values(*from_fxp(samples)) if is_fxp(samples) else samples)
    other = (array != 0) & (array != 1) & (array != -1)
    _refuse(array, np.asarray(other), "not a PDM bit. Give 0 and 1, or -1 and 1.", start)
    return np.where(array == 1, np.int64(1), np.int64(-1))


def to_values(codes: Codes, format: Format) -> NDArray[Any]:
    """The exact values of `codes`: float64 where it holds them all, else `Fraction` objects."""
    if format.word <= 53 and abs(format.frac) <= 900:
        return to_floats(codes, format)
    lsb = format.lsb
    return _map(lambda code: code * lsb, codes)


def to_floats(codes: Codes, format: Format) -> NDArray[np.float64]:
    """The values of `codes` to float64's precision: for references and plots, never for samples."""
    return np.ldexp(np.asarray(codes).astype(np.float64), -format.frac)


def from_fxp(samples: Any) -> tuple[Codes, Format]:
    format = Format(bool(samples.signed), int(samples.n_word), int(samples.n_frac))
    if samples.scaled:
        raise InputError("the Fxp has a scale or bias. Give one with scale=1 and bias=0.")
    return checked_codes(np.asarray(samples.val), format), format


def to_fxp(codes: Codes, format: Format) -> Any:
    from fxpmath import Fxp

    result = Fxp(None, signed=format.signed, n_word=format.word, n_frac=format.frac)
    # The codes go in directly: fxpmath's own setter takes wide ones through float64.
    result.val = codes.astype(object) if format.word >= 64 else codes
    result.vdtype = float if format.frac > 0 else result.vdtype
    return result

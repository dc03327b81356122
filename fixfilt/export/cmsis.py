"""Coefficients in the layouts of CMSIS-DSP's biquad cascades and FIR filters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Literal

import numpy as np
from scipy import signal

from fixfilt.errors import InputError, located
from fixfilt.export.c_model import c_prefix
from fixfilt.export.render import render
from fixfilt.export.tables import chosen_stages
from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.linear import Linear

CmsisType = Literal["q15", "q31", "f32"]

_C_TYPES = {"q15": "int16_t", "q31": "int32_t", "f32": "float"}
_MOST_TAPS = 65534  # numTaps is a uint16_t, and even in q15.
_MOST_SECTIONS = 127  # numStages is an int8_t in q15.
_FEEDBACK_SIGNS = np.array([1, 1, 1, -1, -1])  # CMSIS-DSP adds the feedback terms.


@dataclass(frozen=True, kw_only=True)
class _StageTable:
    """The array for one stage, as the template prints it."""

    number: int
    type: str
    rate: float
    recursive: bool
    rows: list[list[str]]
    shift: int
    """CMSIS-DSP's postShift: the coefficients are stored divided by 2**shift."""
    error: float | None
    """The largest change of the response, or None if nothing was rounded."""

    @property
    def count(self) -> int:
        return sum(map(len, self.rows))


def _rounded(values: Floats, kind: CmsisType, most_shift: int) -> tuple[Floats, Floats, int]:
    """The numbers to store, the coefficients they stand for, and the least shift that fits all."""
    if kind == "f32":
        stored = values.astype(np.float32).astype(np.float64)
        return stored, stored, 0
    frac = int(kind[1:])
    for shift in range(min(most_shift, frac - 1) + 1):
        codes = np.rint(np.ldexp(values, frac - shift))
        if codes.min() >= -(2**frac) and codes.max() < 2**frac:
            return codes, np.ldexp(codes, shift - frac), shift
    largest = values.flat[np.abs(values).argmax()]
    raise InputError(f"a coefficient of {largest:.6g} does not fit {kind}. Use cmsis-f32.")


def _literal(value: float, kind: CmsisType) -> str:
    if kind == "f32":
        return f"{np.format_float_scientific(np.float32(value + 0.0), trim='0')}f"
    return "INT32_MIN" if value == -(2**31) else str(int(value))


def _scipy_sos(rows: Floats) -> Floats:
    """CMSIS-DSP's rows as scipy's."""
    return np.insert(rows * _FEEDBACK_SIGNS, 3, 1, axis=1)


def _cascade_error(wanted: Floats, actual: Floats) -> float:
    """The largest difference between two cascades' responses. Infinite if `actual` is unstable."""
    poles = np.concatenate([np.roots(row[3:]) for row in (*wanted, *actual)])
    if not all(abs(a2) < 1 and abs(a1) < 1 + a2 for a1, a2 in actual[:, 4:]):
        return np.inf
    # The error peaks within a few bandwidths of a pole, however narrow that is.
    near = np.abs(np.angle(poles)) + np.linspace(-4, 4, 65)[:, None] * (1 - np.abs(poles))
    angles = np.concatenate([np.linspace(0, np.pi, 4097), near.ravel()])
    _, wanted_response = signal.sosfreqz(wanted, angles)
    _, actual_response = signal.sosfreqz(actual, angles)
    return float(np.abs(actual_response - wanted_response).max())


def _biquads(linear: Linear, kind: CmsisType) -> tuple[list[Floats], int, float | None]:
    """The rows to store, their shift, and the error that rounding causes, if any."""
    if len(linear.sos) > _MOST_SECTIONS:
        raise InputError(f"has more than {_MOST_SECTIONS} sections. Split it into two stages.")
    sos = np.array(linear.sos)
    sos[-1, :3] *= float(linear.gain)
    wanted = np.delete(sos / sos[:, 3:4], 3, axis=1) * _FEEDBACK_SIGNS
    stored, actual, shift = _rounded(wanted, kind, most_shift=30)
    if kind == "q15":  # Its rows have a zero after b0.
        stored = np.insert(stored, 1, 0, axis=1)
    if (actual == wanted).all():
        return list(stored), shift, None
    return list(stored), shift, _cascade_error(_scipy_sos(wanted), _scipy_sos(actual))


def _fir(linear: Linear, kind: CmsisType) -> tuple[list[Floats], int, float | None]:
    """As `_biquads`. CMSIS-DSP takes the taps in reverse order."""
    if len(linear.taps) + sum(linear.boxcars) > _MOST_TAPS:
        raise InputError(f"has more than CMSIS-DSP's {_MOST_TAPS} taps. Export the C model: `c`.")
    parts = [np.array(linear.taps or (1.0,)), *map(np.ones, linear.boxcars)]
    wanted = reduce(np.convolve, parts) * float(linear.gain)
    if kind == "q15":  # It needs an even number of taps, and at least four.
        wanted = np.pad(wanted, (0, max(4 - len(wanted), len(wanted) % 2)))
    stored, actual, _ = _rounded(wanted, kind, most_shift=0)
    error = float(np.abs(np.fft.rfft(actual - wanted, 32 * len(actual))).max())
    rows = np.split(stored[::-1], range(6, len(stored), 6))
    return rows, 0, None if (actual == wanted).all() else error


def _table(datapath: Datapath, number: int, kind: CmsisType) -> _StageTable:
    stage = datapath.stages[number - 1]
    linear = stage.quantized
    allowed = datapath.target.max_response_error
    if linear.up != 1 or linear.down != 1 or (linear.sos and (linear.taps or linear.boxcars)):
        raise InputError(
            f"this {stage.type} is neither a biquad cascade nor a single-rate FIR filter. "
            "Choose other stages with --stage, or export the whole design as `c`."
        )
    rows, shift, error = _biquads(linear, kind) if linear.sos else _fir(linear, kind)
    if error is not None and not error <= allowed:
        harm = f"move its response by {error:.2g}, past max_response_error = {allowed:g}"
        wider = "Use cmsis-q31, or export" if kind != "q31" else "Export"
        raise InputError(
            f"rounding its coefficients to {kind} would "
            f"{harm if np.isfinite(error) else 'make it unstable'}. {wider} the exact model as `c`."
        )
    return _StageTable(
        number=number,
        type=stage.type,
        rate=float(datapath.stage_rates[number - 1]),
        recursive=bool(linear.sos),
        rows=[[_literal(value, kind) for value in row] for row in rows],
        shift=shift,
        error=error,
    )


def cmsis_files(datapath: Datapath, kind: CmsisType, stages: Sequence[int] = ()) -> dict[str, str]:
    """NAME_cmsis_KIND.h, with a table for each of `stages` (from 1; none: all)."""
    tables = []
    for number in chosen_stages(datapath, stages):
        with located(f"stage {number}"):
            tables.append(_table(datapath, number, kind))
    values = {"dp": datapath, "p": c_prefix(datapath.name), "c_type": _C_TYPES[kind]}
    return {
        f"{datapath.name}_cmsis_{kind}.h": render("cmsis.h", kind=kind, tables=tables, **values)
    }

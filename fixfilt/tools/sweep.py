"""One design at many word lengths, forms and rounding modes, as a table."""

import math
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from itertools import product
from numbers import Integral
from typing import Any

from fixfilt.analysis.bounds.error import bounds
from fixfilt.analysis.coefficients import chain_error
from fixfilt.analysis.noise.predict import predict_noise
from fixfilt.design.sos import CascadeSpec
from fixfilt.design.spec import Spec
from fixfilt.errors import InputError, located, suggest
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.formats import Format
from fixfilt.response.mask import check_scheme
from fixfilt.result import Result
from fixfilt.sizing.coefficients.uniform import TooLarge
from fixfilt.sizing.cost import coefficient_bits, state_bits
from fixfilt.sizing.resolve import resolve
from fixfilt.structures.forms import form_of
from fixfilt.text import aligned, upper_text

MAX_POINTS = 10_000
AUTO = "auto"

_SECTION_AXES = ("form", "error_feedback", "coefficients", "state")
_WORD_AXES = ("coefficients", "state", "input", "output")
AXES = (*_SECTION_AXES, "input", "output", "rounding", "max_error_lsb")
_MOST_INTEGER_BITS = 64

Keys = dict[str, Any]
"""The keys of a spec or of one of its tables, or the values at one point of a sweep."""


@dataclass(frozen=True)
class SweepRow:
    """One point of a sweep. Errors are in LSB of the output; figures are None if it was refused."""

    settings: Keys
    """The swept keys, with each word length as the format that it became."""
    note: str = ""
    """Why it was refused, or which target it misses."""
    safe: bool | None = None
    """No signal inside can overflow, for any input."""
    error_lsb: float | None = None
    """The worst case, while nothing overflows."""
    noise_lsb: float | None = None
    """Predicted, rms."""
    noise_may_be_more: bool = False
    """Some signal moves too little for its rounding to act as noise, as the prediction assumes."""
    bias_lsb: float | None = None
    response_error: float | None = None
    meets_scheme: bool | None = None
    state_bits: int | None = None
    coefficient_bits: int | None = None


_COLUMNS: Mapping[str, tuple[str, Callable[[Any], str]]] = {
    "safe": ("overflow", lambda safe: "none" if safe else "possible"),
    "error_lsb": ("worst LSB", upper_text),
    "noise_lsb": ("rms LSB", "{:.3g}".format),
    "bias_lsb": ("bias LSB", lambda bias: f"{round(bias, 3) + 0.0:.3g}"),
    "response_error": ("response error", "{:.2g}".format),
    "meets_scheme": ("scheme", lambda meets: "met" if meets else "missed"),
    "state_bits": ("state bits", str),
    "coefficient_bits": ("coef. bits", str),
}


def _cell(row: SweepRow, key: str) -> str:
    if (value := getattr(row, key)) is None:
        return "-"
    text = _COLUMNS[key][1](value)
    return f"{text}+" if key == "noise_lsb" and row.noise_may_be_more else text


@dataclass(frozen=True, repr=False)
class Sweep(Result):
    """A table with a row for each combination, the last axis varying fastest.

    Example:
        >>> stage = {"type": "lowpass", "order": 2, "cutoff": 5000}
        >>> spec = {"sample_rate": 48000, "input": "s16/15", "stage": [stage]}
        >>> [row.settings for row in fixfilt.sweep(spec, state=["s18/16", "s20/18"]).rows]
        [{'state': 's18/16'}, {'state': 's20/18'}]
    """

    rows: tuple[SweepRow, ...] = field(repr=False)

    def lines(self) -> list[str]:
        shown = [k for k in _COLUMNS if any(getattr(row, k) is not None for row in self.rows)]
        notes = [*dict.fromkeys(row.note for row in self.rows if row.note)]
        table = [[*self.rows[0].settings, *(_COLUMNS[key][0] for key in shown), ""]]
        for row in self.rows:
            settings = (str(value).lower() for value in row.settings.values())
            mark = f"({notes.index(row.note) + 1})" if row.note else ""
            table.append([*settings, *(_cell(row, key) for key in shown), mark])
        lines = aligned(table).splitlines()
        if any(row.noise_may_be_more for row in self.rows):
            lines.append("+ The noise may be more: a signal moves by too few LSB to predict it.")
        return lines + [f"({number}) {note}" for number, note in enumerate(notes, 1)]

    def as_dict(self) -> dict[str, Any]:
        return {"rows": [asdict(row) for row in self.rows]}


def _spec_at(keys: Keys, stages: tuple[int, ...], point: Keys) -> Spec:
    """The spec with the point's values, where `AUTO` takes a key out."""

    def changed(table: Keys, names: Iterable[str]) -> Keys:
        merged = table | {name: point[name] for name in names if name in point}
        return {
            name: value
            for name, value in merged.items()
            if point.get(name) != AUTO or name not in names
        }

    tables = []
    for index, table in enumerate(keys["stage"]):
        table = {k: v for k, v in table.items() if k != "rounding" or k not in point}
        tables.append(changed(table, _SECTION_AXES if index in stages else ()))
    target = changed(keys.get("target", {}), ("max_error_lsb",))
    whole: Keys = changed(keys, ("input", "output", "rounding"))
    whole |= {"stage": tables, "target": target}
    return Spec(**whole)


def _lenient(spec: Spec) -> tuple[Datapath, str]:
    """The design, even if that misses the stated error target."""
    try:
        return resolve(spec), ""
    except InputError as error:
        if error.where != ("[target]",):
            raise
    target = spec.target.model_copy(update={"max_error_lsb": None})
    note = f"misses max_error_lsb = {spec.target.max_error_lsb:g}"
    return resolve(spec.model_copy(update={"target": target})), note


def _missing_bits(datapath: Datapath, stages: tuple[int, ...], state: Format) -> int:
    nodes = bounds(datapath, reference="quantized").nodes
    blocks = [block for index in stages for block in datapath.stages[index].blocks]
    found = [
        nodes[block.path(e.name)]
        for block in blocks
        if form_of(block) is not None
        for e in block.equations
    ]
    return max(((n.bits or 0) - state.word for n in found if n.format == state), default=0)


def _figures(datapath: Datapath, row: SweepRow) -> SweepRow:
    found = bounds(datapath)
    noise = predict_noise(datapath)
    rated = zip(datapath.stages, datapath.stage_rates, strict=False)
    schemes = [check_scheme(s.quantized, s.scheme, rate).passed for s, rate in rated if s.scheme]
    return replace(
        row,
        safe=found.safe,
        error_lsb=found.linear_error_lsb,
        noise_lsb=noise.rms if noise else None,
        noise_may_be_more=bool(noise and noise.idle),
        bias_lsb=noise.bias if noise else None,
        response_error=chain_error(datapath.stages, datapath.sample_rate)[0],
        meets_scheme=all(schemes) if schemes else None,
        state_bits=state_bits(datapath),
        coefficient_bits=coefficient_bits(datapath),
    )


def _row(keys: Keys, stages: tuple[int, ...], point: Keys) -> SweepRow:
    """A word length gets the fewest integer bits that hold every coefficient, or every signal."""
    base = Spec(**keys)
    given = {"input": base.input_format, "output": base.output_format}
    integer = {"coefficients": 1} | {name: f.word - f.frac for name, f in given.items()}
    integer["state"] = integer["input"] + (0 if base.input_format.signed else 1)
    words = {name: point[name] for name in _WORD_AXES if isinstance(point.get(name), int)}
    while True:
        formats = {
            name: Format(name not in given or given[name].signed, word, word - integer[name])
            for name, word in words.items()
        }
        settings = point | {name: str(format) for name, format in formats.items()}
        try:
            datapath, note = _lenient(_spec_at(keys, stages, settings))
        except InputError as error:
            can_grow = "coefficients" in words and integer["coefficients"] < _MOST_INTEGER_BITS
            if not (isinstance(error, TooLarge) and can_grow):
                return SweepRow(settings, str(error))
            integer["coefficients"] += 1
            continue
        missing = _missing_bits(datapath, stages, formats["state"]) if "state" in words else 0
        # Past its word length, a state's own rounding error is what overflows it.
        if missing <= 0 or integer["state"] - integer["input"] > words["state"]:
            return _figures(datapath, SweepRow(settings, note))
        integer["state"] += 1


def _values(name: str, given: Any) -> list[Any]:
    if name not in AXES:
        raise InputError(f"`{name}` cannot be swept. {suggest(name, AXES)}")
    values = []
    for value in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        if value is None or str(value).strip().lower() == AUTO:
            value = AUTO
        elif name in _WORD_AXES and isinstance(value, Integral):
            value = Format(True, int(value), 0).word
        elif name in _WORD_AXES:
            value = str(Format.parse(value))
        values.append(value.item() if hasattr(value, "item") else value)
        if len(values) > MAX_POINTS:
            break
    if not values:
        raise InputError("has no values. Give at least one.")
    return list(dict.fromkeys(values))


def _section_stages(spec: Spec, stage: int | None) -> tuple[int, ...]:
    found = tuple(i for i, keys in enumerate(spec.stage) if isinstance(keys, CascadeSpec))
    if not found:
        raise InputError(
            "no stage has `form`, `coefficients` and `state`. Sweep `output`, `rounding` or "
            "`max_error_lsb`."
        )
    if stage is not None and stage - 1 not in found:
        numbers = ", ".join(str(index + 1) for index in found)
        raise InputError(f"stage {stage} has no second-order sections. Use one of: {numbers}.")
    return found if stage is None else (stage - 1,)


def sweep(
    spec: Spec | Mapping[str, Any],
    *,
    stage: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[float], None] | None = None,
    **axes: Any,
) -> Sweep:
    """Size and analyse `spec` at every combination of the values in `axes`.

    `form`, `error_feedback`, `coefficients` and `state` go to every stage that has them, or to
    number `stage`; `input`, `output`, `rounding` and `max_error_lsb` to the whole design. A format
    may be given as a word length, and "auto" leaves a key out. Any `executor` can share the work.
    """
    if not isinstance(spec, Spec | Mapping):
        raise InputError("a sweep needs a spec: in a resolved design nothing is left to vary.")
    spec = spec if isinstance(spec, Spec) else Spec(**spec)
    if not axes:
        raise InputError(f"there is nothing to sweep. Give values for any of: {', '.join(AXES)}.")
    values = {}
    for name, given in axes.items():
        with located(f"`{name}`"):
            values[name] = _values(name, given)
    count = math.prod(map(len, values.values()))
    if count > MAX_POINTS:
        raise InputError(f"the sweep has more than {MAX_POINTS} points. Give fewer values.")
    keys = spec.as_dict()
    stages = (
        _section_stages(spec, stage) if stage is not None or set(axes) & set(_SECTION_AXES) else ()
    )
    _check_choices(values)
    points = [dict(zip(values, each, strict=True)) for each in product(*values.values())]
    rows = []
    for row in (executor.map if executor else map)(partial(_row, keys, stages), points):
        rows.append(row)
        if progress:
            progress(len(rows) / count)
    return Sweep(tuple(rows))


def _check_choices(values: Mapping[str, list[Any]]) -> None:
    """A misspelt value is an error of the sweep, not a row of it."""
    probe = {"sample_rate": 1, "input": "s8/7", "stage": [{"type": "lpf1", "alpha": 0.5}]}
    for name in values.keys() - _WORD_AXES:
        for value in values[name]:
            try:
                _spec_at(probe, (0,), {name: value})
            except InputError as error:
                raise InputError(error.message) from None

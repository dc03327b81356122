"""Coefficient tables for memories and vendors' cores: `$readmemh` and `.coe`."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from fixfilt.errors import InputError
from fixfilt.export.render import GENERATED_BY
from fixfilt.fixed.bits import is_power_of_two
from fixfilt.fixed.datapath import Datapath, Stage, stage_index
from fixfilt.fixed.formats import Format
from fixfilt.fixed.rounding import to_code
from fixfilt.structures.forms import direct_coefficients
from fixfilt.structures.forms.base import DIRECT_NAMES

_SURELY_EXACT = 46  # bits. A float64 with more may have been rounded.


@dataclass(frozen=True)
class _Entry:
    path: str
    code: int
    format: Format

    @property
    def value(self) -> Fraction:
        return self.code * self.format.lsb


def chosen_stages(datapath: Datapath, stages: Sequence[int]) -> list[int]:
    """The stage numbers, counted from 1, in the order of the chain. None given: all."""
    count = len(datapath.stages)
    numbers = {stage_index(number, count) + 1 for number in stages}
    return sorted(numbers) or list(range(1, count + 1))


def _holding(values: Sequence[Fraction]) -> Format:
    """The narrowest signed format that holds these binary fractions exactly."""
    frac = max(value.denominator.bit_length() - 1 for value in values)
    return Format.holding(to_code(min(values), frac), to_code(max(values), frac), frac)


def _in_one_format(entries: list[_Entry]) -> list[_Entry]:
    """The same values in one format: their own, if they share one."""
    formats = {entry.format for entry in entries}
    format = formats.pop() if len(formats) == 1 else _holding([entry.value for entry in entries])
    return [_Entry(entry.path, to_code(entry.value, format.frac), format) for entry in entries]


def _is_fir(stage: Stage) -> bool:
    return bool(stage.quantized.taps) and not stage.quantized.sos and not stage.quantized.boxcars


def _taps(stage: Stage) -> list[_Entry]:
    """Every tap. The equations hold a mirrored pair once, and a zero not at all."""
    taps = [Fraction(tap) * stage.quantized.gain for tap in stage.quantized.taps]
    stated = {c.format for block in stage.blocks for c in block.coefficients.values()}
    format = stated.pop() if len(stated) == 1 else _holding(taps)
    codes = [tap / format.lsb for tap in taps]
    if any(c.denominator != 1 or not format.min_code <= c <= format.max_code for c in codes):
        format = _holding(taps)
    path = stage.blocks[0].path
    return [_Entry(path(f"h{n}"), to_code(t, format.frac), format) for n, t in enumerate(taps)]


def _significant_bits(value: Fraction) -> int:
    return len(f"{abs(value.numerator):b}".strip("0"))


def _sections(number: int, stage: Stage) -> list[_Entry]:
    """b0, b1, b2, a1 and a2 of each section; nothing unless a table can hold them exactly."""
    linear = stage.quantized
    plain = [(block, named) for block in stage.blocks if (named := direct_coefficients(block))]
    if plain and len(plain) == len(linear.sos):
        return [
            _Entry(block.path(name), coefficient.code, coefficient.format)
            for block, named in plain
            for name, coefficient in named.items()
        ]
    # Other structures share constants and hide some in shifts, so the filter itself is listed.
    values = {
        f"s{number}_sos{index}.{name}": Fraction(value)
        * (linear.gain if index == 1 and name[0] == "b" else 1)
        for index, row in enumerate(linear.sos, 1)
        for name, value in zip(DIRECT_NAMES, row[:3] + row[4:], strict=True)
    }
    divisors = [eq.divisor for block in stage.blocks for eq in block.equations]
    binary = all(is_power_of_two(n) for n in [linear.gain.denominator, *divisors])
    exact = binary and all(_significant_bits(value) <= _SURELY_EXACT for value in values.values())
    if not values or not exact or linear.taps or linear.boxcars:
        return []
    format = _holding(list(values.values()))
    return [_Entry(path, to_code(value, format.frac), format) for path, value in values.items()]


def _entries(datapath: Datapath, stages: Sequence[int]) -> tuple[list[_Entry], list[str]]:
    """The table, and what its reader must know of it."""
    if datapath.writable and not stages:
        entries = [_Entry(path, c.code, c.format) for path, c in datapath.writable.items()]
        return entries, ["The codes for coef_data, in the order of coef_addr."]
    entries = []
    notes = []
    for number in chosen_stages(datapath, stages):
        stage = datapath.stages[number - 1]
        found = _taps(stage) if _is_fir(stage) else _sections(number, stage)
        if found:
            entries += found
        else:
            notes.append(f"Stage {number} ({stage.type}) has no exact table of coefficients.")
    if not entries:
        raise InputError(f"{' '.join(notes)} Export `c` or `cmsis-f32`, or choose another stage.")
    return _in_one_format(entries), notes


def _described(datapath: Datapath, stages: Sequence[int]) -> tuple[list[str], dict[str, str]]:
    """The heading, and each entry's hex word under its description."""
    entries, notes = _entries(datapath, stages)
    width = max(entry.format.word for entry in entries)
    heading = [
        f"The coefficients of `{datapath.name}`: {len(entries)} words of {width} bits. "
        f"{GENERATED_BY}",
        *notes,
    ]
    if any(entry.path.endswith(".a1") for entry in entries):
        heading.append("Signs are scipy's: the terms with a1 and a2 are subtracted.")
    words = {}
    for address, entry in enumerate(entries):
        description = f"{address}: {entry.path} = {float(entry.value):.10g} in {entry.format}"
        words[description] = f"{entry.code % (1 << width):0{-(-width // 4)}x}"
    return heading, words


def _text(lines: Sequence[str]) -> str:
    return "".join(f"{line}\n" for line in lines)


def readmemh_files(datapath: Datapath, stages: Sequence[int] = ()) -> dict[str, str]:
    """NAME_coefficients.hex."""
    heading, words = _described(datapath, stages)
    lines = [f"// {line}" for line in heading]
    lines += [f"{word}  // {description}" for description, word in words.items()]
    return {f"{datapath.name}_coefficients.hex": _text(lines)}


def coe_files(datapath: Datapath, stages: Sequence[int] = ()) -> dict[str, str]:
    """NAME_coefficients.coe, to initialize a block memory."""
    heading, words = _described(datapath, stages)
    lines = [f"; {line}" for line in (*heading, *words)]
    lines += ["memory_initialization_radix = 16;", "memory_initialization_vector ="]
    return {f"{datapath.name}_coefficients.coe": _text([*lines, ",\n".join(words.values()) + ";"])}


def fir_coe_files(datapath: Datapath, stages: Sequence[int] = ()) -> dict[str, str]:
    """NAME_stageN.coe for each FIR stage, as `coefdata` for a FIR core."""
    files = {}
    for number in chosen_stages(datapath, stages):
        stage = datapath.stages[number - 1]
        if _is_fir(stage):
            taps = _taps(stage)
            files[f"{datapath.name}_stage{number}.coe"] = _text(
                [
                    f"; Stage {number} of `{datapath.name}`: {len(taps)} taps, as codes of "
                    f"{taps[0].format}. {GENERATED_BY}",
                    "radix = 10;",
                    "coefdata =",
                    ",\n".join(str(tap.code) for tap in taps) + ";",
                ]
            )
        elif stages:
            raise InputError(f"stage {number} is a {stage.type}, not a FIR filter. Export `coe`.")
    if not files:
        raise InputError("no stage is a FIR filter. Export `coe`, the table for a memory.")
    return files

"""The bit-exact model as dependency-free C99, and its wrapper for SystemVerilog's DPI."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from fixfilt.errors import InputError
from fixfilt.export.c_arithmetic import (
    Arithmetic,
    is_wide,
    literal,
    storage_type,
    value_type,
    wrapped,
)
from fixfilt.export.render import render
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import INPUT, Block, Coefficient, Downsample, Product, Upsample
from fixfilt.fixed.formats import Format

_LONGEST_SHIFTED = 4  # Longer delay lines are ring buffers.


def c_prefix(name: str) -> str:
    """What a design's C identifiers start with. C reserves those with a leading underscore."""
    return f"filter{name}" if name.startswith("_") else name


@dataclass(frozen=True)
class _StateCoefficient:
    """A coefficient that can change at run time, and so is a member of the state."""

    path: str
    member: str
    coefficient: Coefficient


def _indented(lines: Iterable[str], levels: int = 1) -> list[str]:
    return ["    " * levels + line for line in lines]


class _CSource:
    """The parts of the C files that depend on the equations. The templates have the rest.

    Each block becomes a function of the filter's state `f` and one channel's state `c`. In it,
    `y_0` is the present value of signal y, and `c->b2_y` holds its past values, for block 2.
    """

    def __init__(self, datapath: Datapath) -> None:
        self._datapath = datapath
        self.prefix = c_prefix(datapath.name)
        self.arithmetic = Arithmetic()
        self.members: list[str] = []
        """The declarations in one channel's state."""
        blocks = list(enumerate(datapath.blocks, 1))
        self.variables = [
            _StateCoefficient(block.path(name), f"b{number}_{name}", coefficient)
            for number, block in blocks
            for name, coefficient in block.coefficients.items()
            if coefficient.varies
        ]
        self.functions = ["\n".join(self._function(number, block)) for number, block in blocks]
        self.chain = "\n".join(_indented(self._chain()))

    def member_type(self, format: Format) -> str:
        return f"{self.prefix}_wide" if is_wide(format) else storage_type(format)

    def initializer(self, code: int, format: Format) -> str:
        """Of a member of this format."""
        return (
            f"{{ {{ {self.arithmetic.limb_list(code)} }} }}" if is_wide(format) else literal(code)
        )

    def _function(self, number: int, block: Block) -> list[str]:
        body = [f"{value_type(eq.format)} {eq.name}_0;" for eq in block.equations]
        for total in block.sums:
            eq = total.equation
            operands = [_operands(number, block, product) for product in total.products]
            body.append(f"{{ /* {eq.name}: {eq.format}, {eq.rounding}, {eq.overflow} */")
            body += _indented(self.arithmetic.statements(total, operands, f"{eq.name}_0"))
            body.append("}")
        for name, depth in block.depths.items():
            body += self._delay_line(number, name, depth, block.formats[name])

        # Spare the user warnings about unused variables.
        output = f"{block.equations[-1].name}_0"
        read = {product.signal for total in block.sums for product in total.products}
        unused = [f"{name}_0" for name in block.formats if name not in read]
        unused += [name for name in ("f", "c") if not any(f"{name}->" in line for line in body)]
        body += [f"(void){name};" for name in unused if name != output]

        if is_wide(block.input):
            self.arithmetic.reserve(block.input.max_code)
        return [
            f"/* {block.name} */",
            f"static {value_type(block.output)} block{number}(const {self.prefix}_state *f, "
            f"{self.prefix}_channel *c, {value_type(block.input)} {INPUT}_0)",
            "{",
            *_indented([*body, f"return {output};"]),
            "}",
        ]

    def _delay_line(self, number: int, name: str, depth: int, format: Format) -> list[str]:
        """Declare the past values of a signal, and return the statements that add the newest."""
        if not depth:
            return []
        line = f"b{number}_{name}"
        newest = f"{name}_0" if is_wide(format) else f"({storage_type(format)}){name}_0"
        self.members.append(f"{self.member_type(format)} {line}[{depth}];")
        if depth <= _LONGEST_SHIFTED:
            moves = [f"c->{line}[{k}] = c->{line}[{k - 1}];" for k in range(depth - 1, 0, -1)]
            return [*moves, f"c->{line}[0] = {newest};"]
        oldest = f"at{number}_{name}"
        self.members.append(f"uint32_t {oldest};")
        return [
            f"c->{line}[c->{oldest}] = {newest};",
            f"if (++c->{oldest} == {depth}u) c->{oldest} = 0;",
        ]

    def _chain(self) -> list[str]:
        """Take the input `v0` through every step. A rate change opens a scope round the rest."""
        datapath = self._datapath
        steps = [(stage, step) for stage in datapath.stages for step in stage.steps]
        lines = []
        scopes = 0
        blocks = 0
        format = datapath.input
        for index, (stage, step) in enumerate(steps, 1):
            value = f"v{index - 1}"
            if isinstance(step, Block):
                blocks += 1
                format = step.output
                value = f"block{blocks}(f, c, {value})"
            else:
                factor = "f->rate" if stage.rates else f"{step.factor}u"
                lines += _indented(self._open_rate_change(step, index, factor), scopes)
                scopes += 1
                if isinstance(step, Upsample):
                    zero = "widen(0)" if is_wide(format) else "0"
                    value = f"k{index} ? {zero} : {value}"
            lines += _indented([f"const {value_type(format)} v{index} = {value};"], scopes)
        place = f"count++ * {self.prefix.upper()}_CHANNELS"
        lines += _indented([f"y[{place}] = ({self.prefix}_output)v{len(steps)};"], scopes)
        for level in reversed(range(scopes)):
            lines += _indented(["}"], level)
        return lines

    def _open_rate_change(self, step: Downsample | Upsample, index: int, factor: str) -> list[str]:
        """A scope that runs `factor` times for each input, or once in `factor` inputs."""
        if isinstance(step, Upsample):
            return [f"for (uint32_t k{index} = 0; k{index} < {factor}; k{index}++) {{"]
        self.members.append(f"uint32_t phase{index};")
        return [
            f"const uint32_t k{index} = c->phase{index};",
            f"c->phase{index} = k{index} + 1 == {factor} ? 0 : k{index} + 1;",
            f"if (k{index} == 0) {{",
        ]


def _operands(number: int, block: Block, product: Product) -> tuple[str, str | None]:
    """The C for the signal of `product` in block `number`, and for its coefficient if it varies."""
    coefficient = f"f->b{number}_{product.variable.name}" if product.variable else None
    line = f"c->b{number}_{product.signal}"
    oldest = f"c->at{number}_{product.signal}"
    depth = block.depths[product.signal]
    if not product.delay:
        signal = f"{product.signal}_0"
    elif depth <= _LONGEST_SHIFTED:
        signal = f"{line}[{product.delay - 1}]"
    elif product.delay == depth:
        signal = f"{line}[{oldest}]"
    else:
        signal = f"{line}[({oldest} + {depth - product.delay}u) % {depth}u]"
    return signal, coefficient


def _check_widths(datapath: Datapath) -> None:
    interface = {"the input": datapath.input, "the output": datapath.output}
    interface |= {f"coefficient {path}": c.format for path, c in datapath.writable.items()}
    for what, format in interface.items():
        if is_wide(format):
            key = "coefficients" if what.startswith("coefficient") else what.removeprefix("the ")
            raise InputError(
                f"{what} is {format}, which does not fit C's int64_t. The C model takes up to 64 "
                "signed or 63 unsigned bits there (inner signals may be wider). Narrow it with "
                f"the key `{key}`."
            )


def _burst(datapath: Datapath) -> int:
    """The most output frames that one input frame can give."""
    frames = 1
    for stage in datapath.stages:
        rates = [setting.rate for setting in stage.rates]
        for step in stage.steps:
            if isinstance(step, Upsample):
                frames *= max(rates, default=step.factor)
            elif isinstance(step, Downsample):
                frames = -(-frames // min(rates, default=step.factor))
    return frames


def _used_helpers(code: str) -> str:
    """The helper functions that `code` calls, so that no compiler warns of an unused one."""
    kept: list[str] = []
    for helper in reversed(render("helpers.c").strip().split("\n\n")):  # Callers come last.
        name = re.findall(r"static inline \w+ (\w+)\(", helper)[0]
        if re.search(rf"\b{name}\(", "\n".join([code, *kept])):
            kept.insert(0, helper)
    return "\n\n".join(kept)


def _input_code(datapath: Datapath) -> str:
    """The C that reads the argument `x` as the core reads tdata."""
    if datapath.pdm:
        return "x > 0 ? 1 : -1"
    fills_its_type = datapath.input.word in (8, 16, 32, 64)
    return "x" if fills_its_type else wrapped("x", datapath.input)


def c_files(datapath: Datapath) -> dict[str, str]:
    """NAME_model.h and NAME_model.c."""
    _check_widths(datapath)
    program = _CSource(datapath)
    sample = _input_code(datapath)
    rate_stage = next((stage for stage in datapath.stages if stage.rates), None)
    steps = rate_stage.steps if rate_stage else ()
    values = {
        "dp": datapath,
        "program": program,
        "p": program.prefix,
        "P": program.prefix.upper(),
        "burst": _burst(datapath),
        "sample": sample,
        "helpers": _used_helpers("\n".join([*program.functions, program.chain, sample])),
        "writable": [v for v in program.variables if v.coefficient.source == "port"],
        "by_rate": [v for v in program.variables if v.coefficient.source == "rate"],
        "settings": rate_stage.rates if rate_stage else (),
        "rate": next((step.factor for step in steps if not isinstance(step, Block)), 1),
        "literal": literal,
        "storage_type": storage_type,
        "is_wide": is_wide,
    }
    return {f"{datapath.name}_model.{end}": render(f"model.{end}", **values) for end in "hc"}


def dpi_files(datapath: Datapath) -> dict[str, str]:
    """The C model, with NAME_dpi.c and the package NAME_dpi.sv that imports it."""
    prefix = c_prefix(datapath.name)
    values = {"dp": datapath, "p": prefix, "P": prefix.upper()}
    wrappers = {f"{datapath.name}_dpi.{end}": render(f"dpi.{end}", **values) for end in ("c", "sv")}
    return c_files(datapath) | wrappers

"""The ways to build one section: its constants in each form, and its equations."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from fixfilt.design.sos import Form, Section
from fixfilt.fixed.equations import Coefficient
from fixfilt.fixed.formats import Format
from fixfilt.structures import delta, direct
from fixfilt.structures.direct import Constants, Scaled
from fixfilt.structures.draft import AutoFormat, Node

Values = dict[str, Fraction]


@dataclass(frozen=True)
class Basis:
    """Which constants describe a section: scipy's, or those of the delta form or its mirror."""

    kind: Literal["direct", "delta", "mirror"] = "direct"
    order: int = 2

    def constants(self, section: Section) -> Values:
        """Those of the denominator come first."""
        if self.kind == "direct":
            return {name: getattr(section, name) for name in ("a1", "a2", "b0", "b1", "b2")}
        return delta.constants(section.mirrored if self.kind == "mirror" else section, self.order)

    def section(self, values: Mapping[str, Fraction]) -> Section:
        if self.kind == "direct":
            return Section(**values)
        section = delta.section_of(values)
        return section.mirrored if self.kind == "mirror" else section

    def section_of(self, constants: Constants) -> Section:
        return self.section({name: value_of(each) for name, each in constants.items()})


def basis_for(form: Form, section: Section, writable: bool = False) -> Basis:
    if form != "delta":
        return Basis()
    return Basis("mirror" if section.a1 > 0 else "delta", 2 if writable else max(1, section.order))


def value_of(constant: Coefficient | Scaled) -> Fraction:
    if isinstance(constant, Coefficient):
        return constant.value
    named = constant.coefficient
    return constant.offset + constant.scale * (named.value if named else 1)


@dataclass(frozen=True)
class Layout:
    """A form for one section. `feedback` is DF1's error feedback: all of it, or its top bits."""

    form: Form
    basis: Basis
    feedback: Literal["exact", "short"] | None = None

    def nodes(self, constants: Constants, state: Format | AutoFormat) -> tuple[Node, ...]:
        if self.feedback:
            taps = direct.feedback_taps(self.basis.section_of(constants))
            return direct.df1_with_feedback(constants, state, taps, exact=self.feedback == "exact")
        if self.form != "delta":
            forms = {"df1": direct.df1, "df2": direct.df2, "df2t": direct.df2t}
            return forms[self.form](constants, state)
        values = {name: value_of(each) for name, each in constants.items()}
        shares_format = isinstance(state, Format) and self.basis.order == 2
        alpha = constants["alpha"]
        return delta.delta(
            constants,
            state,
            mirrored=self.basis.kind == "mirror",
            shift=delta.inner_shift(values) if shares_format else 0,
            difference=isinstance(alpha, Scaled)
            and alpha.coefficient is not None
            and alpha == constants["p"],
        )

    def __str__(self) -> str:
        if self.form == "delta":
            return "mirrored delta form" if self.basis.kind == "mirror" else "delta form"
        return self.form.upper() + " with error feedback" * bool(self.feedback)


def nearest_shift(value: float) -> float:
    """The signed power of two nearest to a nonzero value."""
    return math.copysign(2.0 ** round(math.log2(abs(value))), value)

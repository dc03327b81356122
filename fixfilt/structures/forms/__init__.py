"""The forms of a second-order section: the one registry of them.

Each name in `design.sos.Form` is a module here, whose `FORM` is a `SectionForm`. To add a form,
write that module and add its name there.
"""

from collections.abc import Mapping
from importlib import import_module
from typing import get_args

from fixfilt.design.sos import Form
from fixfilt.fixed.equations import Block, Coefficient
from fixfilt.structures.forms.base import DIRECT, DIRECT_NAMES, SectionForm

FORMS: Mapping[str, SectionForm] = {
    name: import_module(f"{__name__}.{name}").FORM for name in get_args(Form)
}
DEFAULT_FORM: Form = "df1"
"""The form where a stage states the format of its coefficients but no form."""


def form_of(block: Block) -> SectionForm | None:
    """The form of a block that is a second-order section; None for any other block."""
    return FORMS.get(block.form) if block.form else None


def is_direct(block: Block) -> bool:
    """Whether the block is a section whose constants are scipy's b0, b1, b2, a1 and a2."""
    form = form_of(block)
    return form is not None and form.basis_of(block) == DIRECT


def direct_coefficients(block: Block) -> Mapping[str, Coefficient] | None:
    """b0 to a2 of a direct form, if each is a coefficient of its own.

    Sizing may instead share one number between two of them, or make one a mere shift. Then fewer
    than five coefficients are left.
    """
    if is_direct(block) and block.coefficients.keys() == set(DIRECT_NAMES):
        return {name: block.coefficients[name] for name in DIRECT_NAMES}
    return None

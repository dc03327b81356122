"""HTML templates, and the scripts and styles that pages share."""

from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from fixfilt.report import svg
from fixfilt.text import counted, si

_HERE = Path(__file__).parent


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals |= {"svg": svg, "si": si, "counted": counted}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


def part(name: str, *arguments: Any) -> str:
    """Render one macro of `parts.html.j2`."""
    macro = getattr(_environment().get_template("parts.html.j2").module, name)
    return str(macro(*arguments))


def asset(name: str) -> Markup:
    """The text of a file in `static`, marked as safe to put into a page."""
    return Markup((_HERE / "static" / name).read_text(encoding="utf-8"))

"""A design's signal flow, drawn as SVG from its equations alone.

Each signal has a line that runs down through its delays. Each equation has a column of adders,
which its terms reach from the side, and a box with the format that the sum is put into.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from html import escape

from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import INPUT, Block, Downsample, Sum, Term, Upsample
from fixfilt.text import number, si

# Sizes are in pixels.
_PAGE_WIDTH = 1100  # unless one block needs more
_MAIN_Y = 74  # of the main signal line, from the top of a block
_ROW = 42  # between the wires of two terms
_DELAY_ROW = 30  # between a delay and the wire next to it
_MULTIPLIER_WIDTH = 74
_MAX_TERMS = 12  # A longer sum is drawn with its middle terms left out.
# The classes of text: s small, l left-aligned, b bold, i italic, f a format, c a coefficient's.
_STYLE = """
.ff-d text{font:12px 'Segoe UI',Lato,Roboto,Helvetica,Arial,sans-serif;fill:#0f172a;
text-anchor:middle}
.ff-d .s{font-size:10.5px;fill:#475569} .ff-d .l{text-anchor:start} .ff-d .b{font-weight:600}
.ff-d .f{font:600 11.5px ui-monospace,Consolas,'DejaVu Sans Mono',monospace;fill:#1c5fb0}
.ff-d .c{font-size:10px;font-weight:400} .ff-d .i{font-style:italic}
.ff-d path{fill:none;stroke:#334155;stroke-width:1.2} .ff-d .dot{fill:#334155;stroke:none}
.ff-d .part{fill:#fff;stroke:#334155;stroke-width:1.2} .ff-d .card{fill:#f8fafc;stroke:#e2e8f0}
.ff-d .exact{fill:#fff;stroke:#94a3b8} .ff-d .rounds{fill:#fff4e6;stroke:#d9480f}
"""


def _text(x: float, y: float, text: str, style: str = "") -> str:
    return f'<text x="{x:g}" y="{y:g}" class="{style}">{escape(text)}</text>'


def _rect(x: float, y: float, width: float, height: float, style: str, radius: int = 3) -> str:
    size = f'width="{width:g}" height="{height:g}" rx="{radius}"'
    return f'<rect x="{x:g}" y="{y:g}" {size} class="{style}"/>'


def _circle(x: float, y: float, radius: float, style: str) -> str:
    return f'<circle cx="{x:g}" cy="{y:g}" r="{radius:g}" class="{style}"/>'


def _path(path: str, style: str = "") -> str:
    return f'<path d="{path}" class="{style}"/>'


def _arrow(x: float, y: float, direction: int) -> str:
    return _path(f"M{x:g} {y:g}l{-6 * direction} -3v6z", "dot")


@dataclass(frozen=True)
class _Piece:
    """A drawing whose main line enters at its left edge and leaves at its right."""

    width: float
    height: float
    parts: tuple[str, ...]


@dataclass
class _Tap:
    """The wire of one term, at height `y`. `omitted` counts the terms not drawn above it."""

    term: Term
    equation: int
    omitted: int = 0
    y: float = _MAIN_Y


def _multiplier(term: Term) -> tuple[str, str]:
    """The labels of a term's multiplier: its unsigned factor, and its coefficient's format.

    The first is empty if the factor is 1, and the second if the factor is no coefficient.
    """
    scale = abs(term.scale)
    coefficient = term.coefficient
    if coefficient is None:
        if scale == 1:
            return "", ""
        shift = scale.denominator.bit_length() - 1
        return (str(scale) if shift < 11 else f"{scale.numerator}/2^{shift}"), ""
    name = coefficient.name
    if coefficient.source != "fixed":
        name += f" ({coefficient.source})"
    if scale != 1:
        name += f"·{scale}"
    return name, str(coefficient.format)


def _modes(total: Sum) -> list[str]:
    """The rounding and overflow modes that can act on a sum."""
    equation = total.equation
    modes: list[str] = []
    if total.denominator > 1:
        modes.append(equation.rounding)
    if equation.modular:
        modes.append("modular")
    elif not total.always_fits:
        modes.append(equation.overflow)
    return modes or ["exact"]


def _taps(block: Block) -> Iterator[_Tap]:
    for index, equation in enumerate(block.equations):
        terms = [term for term in equation.terms if term.constant_factor]
        if len(terms) <= _MAX_TERMS:
            yield from (_Tap(term, index) for term in terms)
        else:
            yield from (_Tap(term, index) for term in terms[:4])
            yield _Tap(terms[-2], index, omitted=len(terms) - 6)
            yield _Tap(terms[-1], index)


class _BlockDrawing:
    """Lays out one block, and draws it as the SVG elements in `parts`."""

    def __init__(self, block: Block, heading: str, subheading: str) -> None:
        self._block = block
        self._taps = list(_taps(block))
        self._order = {name: index for index, name in enumerate(block.formats)}
        self._place_columns()
        self._place_rows()
        self.width = max(self._end, 7 * len(heading) + 28, 5.6 * len(subheading) + 28)
        self.height = max(_MAIN_Y + 8, *(tap.y for tap in self._taps), 0) + 38
        self.parts = (
            _rect(0, 0, self.width, self.height, "card", 8),
            _text(12, 19, heading, "l b"),
            _text(12, 33, subheading, "l s"),
            *self._signals(),
            *(part for tap in self._taps for part in self._wire(tap)),
            *(part for index in range(len(block.sums)) for part in self._equation(index)),
        )

    def _from_left(self, tap: _Tap) -> bool:
        """Whether the tap feeds forward. Feedback reaches its adder from the right."""
        return self._order[tap.term.signal] <= tap.equation

    def _place_columns(self) -> None:
        """From left to right: the input, then each equation's adders, format box and signal."""
        x = 36.0
        self._signal_x = {INPUT: x}
        self._adder_x: list[float] = []
        self._boxes: list[tuple[float, float, str]] = []  # left edge, width and label
        for index, total in enumerate(self._block.sums):
            taps = [tap for tap in self._taps if tap.equation == index]
            scaled = any(self._from_left(tap) and _multiplier(tap.term)[0] for tap in taps)
            x += (22 + _MULTIPLIER_WIDTH) if scaled else 38
            self._adder_x.append(x)
            label = str(total.equation.format)
            if total.equation.divisor > 1:
                label = f"÷{total.equation.divisor} → {label}"
            width = max(7 * len(label), 5.6 * max(map(len, _modes(total)))) + 14
            self._boxes.append((x + 20, width, label))
            x += 20 + width + 18
            self._signal_x[total.equation.name] = x
        self._end = x + 28

    def _place_rows(self) -> None:
        """Give each term a row on which its wire meets no other, below its signal's delays."""
        signals = list(self._block.formats)
        # An undelayed term from the signal just to the left stays on the main line.
        on_main = {
            tap.equation: tap
            for tap in self._taps
            if tap.term.delay == 0 and tap.term.signal == signals[tap.equation]
        }
        below = [tap for tap in self._taps if on_main.get(tap.equation) is not tap]
        self._delay_y: dict[int, float] = {}
        y = float(_MAIN_Y)
        for delay in sorted({tap.term.delay for tap in below}):
            if delay:
                self._delay_y[delay] = y + _DELAY_ROW + (6 if y == _MAIN_Y else -2)
                y = self._delay_y[delay] + _DELAY_ROW - _ROW
            else:
                y += 18  # below the modes of the boxes
            y = self._pack([tap for tap in below if tap.term.delay == delay], y)

    def _pack(self, taps: list[_Tap], top: float) -> float:
        """Put each tap on the first row below `top` that has room. Returns the last row's y."""
        rows: list[list[tuple[float, float]]] = []  # for each, the x ranges that wires take
        for tap in taps:
            left, right = sorted((self._signal_x[tap.term.signal], self._adder_x[tap.equation]))
            row = 0
            while row < len(rows) and any(left < b and a < right for a, b in rows[row]):
                row += 1
            if row == len(rows):
                rows.append([])
            rows[row].append((left, right))
            tap.y = top + _ROW * (row + 1)
        return top + _ROW * len(rows)

    def _signals(self) -> Iterator[str]:
        block = self._block
        yield _path(f"M0 {_MAIN_Y}H{self._signal_x[INPUT]:g}")
        yield _text(self._signal_x[INPUT] - 4, _MAIN_Y - 22, str(block.input), "f")
        yield _path(f"M{self._end - 28:g} {_MAIN_Y}H{self.width:g}")
        for name, x in self._signal_x.items():
            yield _text(x, _MAIN_Y - 8, name, "i")
            taps = [tap for tap in self._taps if tap.term.signal == name]
            bottom = max((tap.y for tap in taps), default=_MAIN_Y)
            yield _path(f"M{x:g} {_MAIN_Y}V{bottom:g}")
            for y in {_MAIN_Y, *(tap.y for tap in taps if tap.y < bottom)}:
                yield _circle(x, y, 2.4, "dot")
            before = 0
            for delay in sorted({tap.term.delay for tap in taps} - {0}):
                y = self._delay_y[delay]
                power = f"−{delay - before}"
                half = 9 + 3 * len(power)
                yield _rect(x - half, y - 10, 2 * half, 20, "part")
                raised = f'<tspan dy="-4" font-size="9">{power}</tspan>'
                yield f'<text x="{x:g}" y="{y + 5:g}">z{raised}</text>'
                before = delay

    def _wire(self, tap: _Tap) -> Iterator[str]:
        term = tap.term
        y = tap.y
        start, end = self._signal_x[term.signal], self._adder_x[tap.equation]
        direction = 1 if start < end else -1
        yield _path(f"M{start:g} {y:g}H{end:g}")
        name, format = _multiplier(term)
        if name:
            x = end - direction * (14 + _MULTIPLIER_WIDTH / 2)
            value = (
                number(abs(term.scale) * term.coefficient.value, 12) if term.coefficient else name
            )
            body = _path(f"M{x - 7 * direction:g} {y - 7:g}v14l{14 * direction} -7z", "part")
            yield f"<g><title>{escape(f'{name} = {value}')}</title>{body}</g>"
            yield _text(x, y - 11, name)
            yield _text(x, y + 18, format, "f c")
        if tap.omitted:
            yield _text(end + 8, y - 24, f"⋮ {tap.omitted} more", "s l")
        if term.scale < 0:
            yield _text(end - direction * 16, y - 6, "−", "b")

    def _equation(self, index: int) -> Iterator[str]:
        total = self._block.sums[index]
        x = self._adder_x[index]
        taps = [tap for tap in self._taps if tap.equation == index]
        left, width, label = self._boxes[index]
        bottom = max((tap.y for tap in taps), default=_MAIN_Y)
        yield _path(f"M{x:g} {bottom:g}V{_MAIN_Y}H{self._signal_x[total.equation.name]:g}")
        for y in sorted({tap.y for tap in taps}):
            here = [tap for tap in taps if tap.y == y]
            if y < bottom or len(here) > 1:
                yield _circle(x, y, 8, "part") + _path(f"M{x - 4:g} {y:g}h8m-4 -4v8")
                for tap in here:
                    direction = 1 if self._from_left(tap) else -1
                    yield _arrow(x - 8 * direction, y, direction)
                if y < bottom:
                    yield _path(f"M{x:g} {y + 8:g}l-3 6h6z", "dot")
        yield _arrow(left, _MAIN_Y, 1)
        yield _rect(left, _MAIN_Y - 12, width, 24, "rounds" if total.denominator > 1 else "exact")
        yield _text(left + width / 2, _MAIN_Y + 4, label, "f")
        for line, mode in enumerate(_modes(total)):
            yield _text(left + width / 2, _MAIN_Y + 24 + 11 * line, mode, "s")


def _rate_change(step: Downsample | Upsample, variable: bool) -> _Piece:
    label = ("↓" if isinstance(step, Downsample) else "↑") + str(step.factor)
    width = max(44, 8 * len(label) + 12)
    parts = (
        _rect(0, _MAIN_Y - 17, width, 34, "part", 17),
        _text(width / 2, _MAIN_Y + 4, label, "b"),
        _text(width / 2, _MAIN_Y + 31, "rate port" if variable else "", "s"),
    )
    return _Piece(width, _MAIN_Y + 40, parts)


def _terminal(name: str, format: str, rate: str, width: float = 76) -> _Piece:
    parts = (
        _text(width / 2, _MAIN_Y - 19, name, "b"),
        _rect(0, _MAIN_Y - 12, width, 24, "part", 12),
        _text(width / 2, _MAIN_Y + 4, format, "f"),
        _text(width / 2, _MAIN_Y + 26, rate, "s"),
    )
    return _Piece(width, _MAIN_Y + 40, parts)


def _pieces(datapath: Datapath) -> Iterator[_Piece]:
    input_format = "1 bit" if datapath.pdm else str(datapath.input)
    yield _terminal("input", input_format, si(datapath.sample_rate, "Hz"))
    timed = datapath.timed_steps()
    for count, stage in enumerate(datapath.stages, 1):
        for step in stage.steps:
            rate = si(next(timed)[1], "Hz")
            if isinstance(step, Block):
                drawing = _BlockDrawing(step, step.name, f"stage {count}, {stage.type}, {rate}")
                yield _Piece(drawing.width, drawing.height, drawing.parts)
            else:
                yield _rate_change(step, bool(stage.rates))
    yield _terminal("output", str(datapath.output), si(datapath.output_rate, "Hz"))


def diagram(datapath: Datapath) -> str:
    """The signal flow with every format, coefficient, rounding and overflow mode, as SVG text."""
    gap = 20
    margin = 22
    pieces = list(_pieces(datapath))
    page = max(_PAGE_WIDTH, *(piece.width + 2 * margin for piece in pieces))
    # The pieces run from left to right, and wrap into rows as words do.
    parts = []
    x = top = 2.0
    row_height = widest = 0.0
    for index, piece in enumerate(pieces):
        # The ends stay beside their neighbours, even if that widens the page a little.
        if 1 < index < len(pieces) - 1 and x + gap + piece.width > page - margin:
            lane = top + row_height + 13
            turn = f"M{x:g} {top + _MAIN_Y:g}h12V{lane:g}H4V{lane + 13 + _MAIN_Y:g}H{margin}"
            parts.append(_path(turn))
            x = margin
            top = lane + 13
            row_height = 0.0
        elif index:
            parts.append(_path(f"M{x:g} {top + _MAIN_Y:g}h{gap}"))
            x += gap
        if index:
            parts.append(_arrow(x, top + _MAIN_Y, 1))
        parts.append(f'<g transform="translate({x:g} {top:g})">{"".join(piece.parts)}</g>')
        x += piece.width
        row_height = max(row_height, piece.height)
        widest = max(widest, x + 14)
    width, height = round(widest), round(top + row_height + 2)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" class="ff-d" role="img" width="{width}" '
        f'height="{height}" viewBox="0 0 {width} {height}" '
        f'style="max-width:100%;min-width:{width * 2 // 3}px;height:auto">'
        f"<title>Signal flow of {escape(datapath.name)}</title><style>{_STYLE}</style>"
        f'<rect width="{width}" height="{height}" fill="#fff"/>'
        f"{''.join(parts)}</svg>"
    )

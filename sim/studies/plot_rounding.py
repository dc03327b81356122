"""Draw docs/images/rounding.svg from the rounding that the package does.

python sim/studies/plot_rounding.py
"""

from itertools import groupby
from pathlib import Path

from fixfilt.fixed.rounding import ROUNDINGS, divide

UNIT, PANEL, STEPS = 28, 190, 64


def panel(mode):
    reach = 2.75 * UNIT
    yield f'<text y="{-reach - 8}" text-anchor="middle">{mode}</text>'
    for line in range(-2, 3):
        colour = "#ddd" if line else "#888"
        at = line * UNIT
        yield f'<path d="M{-reach} {at}H{reach}M{at} {-reach}V{reach}" stroke="{colour}"/>'
    inputs = range(-2 * STEPS, 2 * STEPS + 1)
    for output, run in groupby(inputs, lambda n: divide(n, STEPS, mode)):
        first, *_, last = [*(run := list(run)), run[-1]]
        y = -output * UNIT
        start, end = (round(2 * n / STEPS) * UNIT / 2 for n in (first, last))
        yield f'<path d="M{start} {y}H{end}" stroke="#1f5fbf" stroke-width="2.5"/>'
        for n, x in ((first, start), (last, end)):
            fill = "#fff" if n % (STEPS // 2) else "#1f5fbf"
            yield f'<circle cx="{x}" cy="{y}" r="3" fill="{fill}" stroke="#1f5fbf"/>'


def main():
    size = f'width="{4 * PANEL}" height="{2 * PANEL}"'
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="monospace" font-size="14">',
        f'<rect {size} fill="#fff"/>',
    ]
    for index, mode in enumerate(ROUNDINGS):
        x, y = (index % 4 + 0.5) * PANEL, (index // 4 + 0.55) * PANEL
        parts.append(f'<g transform="translate({x:g} {y:g})">{"".join(panel(mode))}</g>')
    target = Path(__file__).parents[2] / "docs/images/rounding.svg"
    target.write_text("\n".join([*parts, "</svg>\n"]))


if __name__ == "__main__":
    main()

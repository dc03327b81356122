"""Rewrite all that is made from the specs in this folder.

    python hdl/regenerate.py [--no-sizes]

That is the Verilog and lock files in generated/, the diagrams in docs/cores/, and what follows the
marker in each page there and in docs/synthesis.md. --no-sizes leaves out the two tables that need
place and route.
"""

import argparse
import json
import subprocess
import sys
import tomllib
from pathlib import Path

import fixfilt
from fixfilt.files.atomic import write_text
from fixfilt.hdl.ports import ports
from fixfilt.report.diagram import diagram
from fixfilt.text import counted, si, upper_text

HERE = Path(__file__).parent
GENERATED, PAGES = HERE / "generated", HERE.parent / "docs" / "cores"
NAMES = sorted(path.stem for path in HERE.glob("*.toml"))
KEPT = ("mains_notch", "pdm_microphone", "smoother")
MARKER = "<!-- python hdl/regenerate.py writes all below this line. -->"

FREQUENCIES = {
    "dac_interpolator": (1000, 10_000, 20_000, 28_000, 47_000, 76_000, 95_000),
    "iq_decimator": (0, 200e3, 400e3, 600e3, 1e6, 1.6e6, 1.9e6),
    "mains_notch": (0, 40, 49, 49.9, 50, 100, 148, 150),
    "pdm_microphone": (15, 100, 1000, 20_000, 24_000, 28_000, 76_000),
    "sensor": (0, 1000, 3000, 5000, 10_000, 20_000, 43_000),
    "smoother": (0, 50, 100, 200, 500, 900, 1500),
    "stereo_equalizer": (20, 100, 300, 1000, 3000, 8000, 20_000),
}
"""Where each page lists the gain, in hertz."""

MEANINGS = {
    "clk": "the one clock",
    "rst": "synchronous, active high; clears all filter state",
    "s_axis_tvalid": "a sample is offered",
    "s_axis_tready": "it is taken in this clock",
    "s_axis_tlast": "ignored: channels are counted from the reset",
    "m_axis_tvalid": "a result is offered",
    "m_axis_tready": "it is taken in this clock; tie high if it always is",
    "m_axis_tlast": "high for the last channel",
    "coef_we": "writes `coef_data` to `coef_addr` of the shadow bank",
    "coef_addr": "see the table of addresses",
    "coef_data": "a code, in the low bits",
    "coef_swap": "puts the shadow bank to use from the next frame",
    "coef_busy": "writes and swaps are ignored while it is high",
}


def table(head, rows):
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def figures(design):
    plan, bounds, clock = design.plan(), design.analyze().bounds, design.target.clock
    when = "for any input" if bounds.safe else "until a signal inside overflows"
    given = "1 bit of PDM" if design.pdm else f"`{design.input}`"
    rows = [
        ("Input", f"{given} at {si(design.sample_rate, 'Hz')}"),
        ("Output", f"`{design.output}` at {si(design.output_rate, 'Hz')}"),
        ("Channels", design.channels),
        ("Arithmetic error", f"at most {upper_text(bounds.linear_error_lsb)} LSB, {when}"),
        ("Overflow inside", "none, for any input" if bounds.safe else "not ruled out"),
        ("Latency", f"{counted(plan.latency, 'clock')}, {si(plan.latency / clock, 's', 3)}"),
        ("Throughput", f"{counted(plan.clocks_per_sample, 'clock')} for each input transfer"),
        ("Clock", f"{si(clock, 'Hz')} in the spec; {si(plan.least_clock, 'Hz')} keeps up"),
    ]
    if plan.multipliers:
        rows.append(("Multipliers", f"{plan.multipliers}, of {design.target.dsp_width} bits"))
    else:
        rows.append(("Multipliers", "0"))
    if plan.startup:
        rows.append(("First sample", f"{plan.startup} clocks after a reset"))
    return table(["Figure", "Value"], rows)


def verdict(design):
    found = design.analyze().verdict
    rows = [row.cells for row in found.rows if not row.label.endswith("estimated")]
    return "\n\n".join([table(["Requirement", "Asked", "Got", "Met"], rows), *found.notes()])


def gains(design):
    frequencies = FREQUENCIES.get(design.name, (0, float(design.output_rate) / 4))
    levels = design.response().magnitude_db(frequencies)
    texts = [
        "below -140" if level < -140 else f"{round(level, 2 if level > -20 else 0) + 0:g}"
        for level in levels
    ]
    return table(["Frequency", *(si(each, "Hz") for each in frequencies)], [["Gain, dB", *texts]])


def parameters(design):
    stated = tomllib.loads((HERE / f"{design.name}.toml").read_text(encoding="utf-8"))["stage"]
    rows = []
    for index, keys in enumerate(stated):
        kind, rate = keys.pop("type"), si(design.stage_rates[index], "Hz")
        listed = ", ".join(f"`{key} = {json.dumps(value)}`" for key, value in keys.items())
        rows.append((index + 1, f"`{kind}`", listed, rate, design.plan().architectures[index]))
    return table(["Stage", "Type", "Keys", "Rate in", "Architecture"], rows)


def port_table(design):
    given = "bit 0: 0 for -1, 1 for +1" if design.pdm else f"`{design.input}` in the low bits"
    meanings = MEANINGS | {"s_axis_tdata": given, "m_axis_tdata": f"`{design.output}`"}
    rows = [(f"`{p.name}`", p.direction, p.width, meanings[p.name]) for p in ports(design)]
    return table(["Port", "Direction", "Bits", "Meaning"], rows)


def dropped_bits(design):
    bounds, rows = design.analyze().bounds, []
    for block in design.blocks:
        for total in block.sums:
            equation, by = total.equation, total.denominator
            path = block.path(equation.name)
            node = bounds.nodes[path]
            if by == 1 and node.safe:
                continue
            low = by.bit_length() - 1 if by.bit_count() == 1 else f"divided by {by}"
            clamps = "wraps" if equation.overflow == "wrap" else "saturates"
            high = "wraps by design" if equation.modular else "never lost" if node.safe else clamps
            share = upper_text(max(map(abs, bounds.shares.get(path, (0,)))), 2)
            rounding = f"`{equation.rounding}`" if by > 1 else ""
            rows.append((f"`{path}`", f"`{equation.format}`", low, rounding, high, share))
    return table(["Signal", "Format", "Low bits", "Rounding", "High bits", "Error, LSB"], rows)


def addresses(design):
    rows = [
        (address, f"`{path}`", f"`{each.format}`", each.code)
        for address, (path, each) in enumerate(design.writable.items())
    ]
    return table(["Address", "Coefficient", "Format", "Code after a reset"], rows)


def reference(design):
    """The part of a design's page that follows the marker."""
    sections = {
        "Figures": figures(design),
        "Verdict": verdict(design),
        "Gain": f"With the quantized coefficients.\n\n{gains(design)}",
        "Parameters": parameters(design),
        "Ports": port_table(design),
        **({"Addresses": addresses(design)} if design.writable else {}),
        "Signal flow": f"![The signal flow of {design.name}]({design.name}.svg)",
        "Where bits are dropped": "Every other signal is exact. The last column bounds what each "
        f"rounding adds to the output's error.\n\n{dropped_bits(design)}",
    }
    return "\n\n".join(f"## {title}\n\n{text}" for title, text in sections.items())


def sizes(designs):
    rows = []
    for design in designs:
        found = design.synthesize("ecp5", seeds=(1, 2, 3))
        counts = found.logic, found.flip_flops, found.dsps, found.block_rams, f"{found.mhz:.0f}"
        rows.append((f"`{design.name}`", *counts, f"{found.required_mhz:g}"))
        print(f"{design.name}: {found.logic} logic, {found.mhz:.0f} MHz", flush=True)
        if not found.passed:
            raise SystemExit(f"{design.name} misses the clock of its spec.\n{found}")
    head = ["Core", "Logic", "FF", "DSP", "Block RAM", "MHz routed", "MHz needed"]
    tools = " and ".join(found.tools)
    method = f"On a {found.device}, with {tools}; the median of three seeds."
    return f"## Sizes\n\n{method}\n\n{table(head, rows)}"


def rewritten(page, text):
    """`page` with `text` below its marker."""
    above = page.read_text(encoding="utf-8").partition(MARKER)[0].rstrip()
    return f"{above}\n\n{MARKER}\n\n{text}\n"


def documents(design):
    """The text that each of a design's files in docs/cores/ should have."""
    page = PAGES / f"{design.name}.md"
    return {page: rewritten(page, reference(design)), page.with_suffix(".svg"): diagram(design)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--no-sizes", action="store_true", help="synthesize nothing")
    options = parser.parse_args()
    designs = [fixfilt.load(HERE / f"{name}.toml") for name in NAMES]
    for design in designs:
        if design.name in KEPT:
            design.save(GENERATED / f"{design.name}.lock.json")
            write_text(GENERATED / f"{design.name}.v", design.verilog())
        for path, text in documents(design).items():
            write_text(path, text)
    if not options.no_sizes:
        write_text(PAGES / "README.md", rewritten(PAGES / "README.md", sizes(designs)))
        page, script = (
            PAGES.parent / "synthesis.md",
            HERE.parent / "sim" / "benchmarks" / "bench_area.py",
        )
        bench = subprocess.run([sys.executable, script], stdout=subprocess.PIPE, encoding="utf-8")
        print(bench.stdout)
        if bench.returncode:
            raise SystemExit(f"The benchmark failed or missed a target, so {page} is as it was.")
        write_text(page, rewritten(page, bench.stdout.strip()))


if __name__ == "__main__":
    main()

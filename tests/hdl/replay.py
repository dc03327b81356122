"""Verilog against Amaranth's own simulator: every port, in every clock, for random inputs."""

import random
import subprocess
from itertools import compress

from amaranth.hdl import ClockDomain, Module
from amaranth.sim import Simulator

_ODDS = {"coef_swap": 0.05, "s_axis_tvalid": 0.8, "m_axis_tready": 0.7}
_QUALIFIERS = {
    "s_axis_tdata": "s_axis_tvalid",
    "coef_addr": "coef_we",
    "coef_data": "coef_we",
    "rate": "rst",
}
"""A port is driven with X in the clocks in which it means nothing."""


def tool(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def recorded(component, ports, clocks, seed):
    """For each clock, the value of each port but `clk`. There is one reset, in mid-run."""
    m, rng, rows = Module(), random.Random(seed), []
    m.domains.sync = sync = ClockDomain()
    m.submodules.top = component
    signals = {p: sync.rst if p.name == "rst" else getattr(component, p.name) for p in ports[1:]}

    reset_at = rng.randrange(clocks // 2, 3 * clocks // 4)

    def draw(port, clock):
        if port.name == "rst":
            return int(clock == reset_at)
        if port.name in _ODDS:
            return int(rng.random() < _ODDS[port.name])
        top = 1 << port.width
        return rng.choice([0, top - 1, top // 2, *(rng.randrange(top) for _ in range(5))])

    async def bench(ctx):
        for clock in range(clocks):
            for port in (port for port in signals if port.direction == "input"):
                ctx.set(signals[port], draw(port, clock))
            rows.append([ctx.get(each) % (1 << len(each)) for each in signals.values()])
            await ctx.tick()

    simulator = Simulator(m)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    return rows


def replayed(folder, name, ports, rows, language):
    """What Icarus shows on the outputs of `name`.v for the inputs in `rows`. An X raises."""
    lines = ["module bench;", "reg clk = 0;"]
    for port in ports[1:]:
        kind = "reg" if port.direction == "input" else "wire"
        lines.append(f"{kind} [{port.width - 1}:0] {port.name};")
    lines += [f"{name} core ({', '.join(f'.{p.name}({p.name})' for p in ports)});", "initial begin"]
    outputs = [port.name for port in ports if port.direction == "output"]
    shown = f'$display("{" %h" * len(outputs)}", {", ".join(outputs)});'
    for row in rows:
        values = {port.name: value for port, value in zip(ports[1:], row, strict=True)}
        for port in (port for port in ports[1:] if port.direction == "input"):
            digits = f"{values[port.name]:x}" if values.get(_QUALIFIERS.get(port.name), 1) else "x"
            lines.append(f"{port.name} = {port.width}'h{digits};")
        lines.append(f"#1 {shown} clk = 1; #1 clk = 0;")
    (folder / "bench.v").write_text("\n".join([*lines, "end", "endmodule", ""]))
    assert not tool(
        folder, "iverilog", "-Wall", f"-g{language}", "-o", "sim", "bench.v", f"{name}.v"
    )
    printed = tool(folder, "vvp", "-n", "sim").splitlines()
    return [[int(word, 16) for word in line.split()] for line in printed]


def check_text(folder, name, text, component, ports, clocks=100, seed=0):
    """Returns the values of the ports, by name, in each clock."""
    (folder / f"{name}.v").write_text(text)
    rows = recorded(component, ports, clocks, seed)
    wanted = [list(compress(row, (p.direction == "output" for p in ports[1:]))) for row in rows]
    for language in ("2005", "2012"):
        assert replayed(folder, name, ports, rows, language) == wanted
    assert "%" not in tool(folder, "verilator", "--lint-only", "-Wall", f"{name}.v")
    names = [port.name for port in ports[1:]]
    return [dict(zip(names, row, strict=True)) for row in rows]

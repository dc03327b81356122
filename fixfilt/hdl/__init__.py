"""Amaranth cores, Verilog export and synthesis.

A core is a chain of units (`unit`) joined by valid/ready streams. `partition` gives each block of
equations to a `parallel` or a `serial` engine, and `plan` puts the rate changes (`rate_change`)
between the engines and works out the timing. `core` builds that plan, `axi` gives it AXI-Stream
ports, `verilog` writes it out, and `synth` measures it.

A *transfer* is one sample of one channel, and a *frame* is one sample of every channel. A stream or
a pipeline stage *fires* in a clock in which a sample moves on. Read `naming` before you rename a
signal.
"""

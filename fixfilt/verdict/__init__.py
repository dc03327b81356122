"""The one verdict on a design: what its spec asks, what it got, and what to do about a miss.

Start at `verdict.Verdict`. The commands, the report, the explorer and the Verilog's header all show
its rows and its findings, and decide nothing themselves.
"""

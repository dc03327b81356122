"""The testbench, in the usual parts.

The sequencer plays each stimulus in blocks. The driver turns a block into commands for the
simulator, which answers with records of what the core did. The scoreboard compares those with what
the predictor says. `simulators/protocol.py` defines commands and records.
"""

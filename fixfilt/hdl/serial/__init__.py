"""The serial engine: one time-multiplexed multiply-accumulate unit (MAC) under a microprogram.

`operations` flattens blocks into a list of sums. `splitting` turns their products into MAC cycles
that fit the multiplier, and `program` schedules those. `machine` is the datapath that runs the
result from the ROMs of `microcode`, with its `quantizer` and coefficient `banks`. `plan` picks one
of several microprograms, by its `size`, and adds the handshakes.
"""

from fixfilt.hdl.serial.plan import SerialPlan, plan_serial

__all__ = ["SerialPlan", "plan_serial"]

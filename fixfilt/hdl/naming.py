"""What decides the names in the generated Verilog.

Amaranth names a signal or a memory port after the variable that it is assigned to, and the Verilog
writer keeps that name. To rename such a variable without changing the text of users' cores, give
the signal its old name with `name=`. Assign one signal per statement: what Amaranth finds in a
tuple assignment depends on the version of Python.
"""

from amaranth.lib.memory import Memory, ReadPort, WritePort

UNNAMED = ""
"""For `name=`. The Verilog then uses the name of an equal signal, or a number."""


def unnamed_read_port(memory: Memory) -> ReadPort:
    """A port takes no `name=`. It has no name if it is returned instead of assigned."""
    return memory.read_port()


def unnamed_write_port(memory: Memory) -> WritePort:
    return memory.write_port()

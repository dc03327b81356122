"""The states that a small circuit can reach, found by trying every input in every state."""

from dataclasses import dataclass
from functools import cache

import numpy as np

_MOST_INPUTS = 12
_MOST_STATES = 300_000


class TooLargeError(Exception):
    pass


@dataclass(frozen=True)
class Circuit:
    """An and-inverter graph in AIGER's literals: twice a node's number, plus one to invert it."""

    inputs: list[int]
    latches: list[list[int]]
    """Each as its literal, that of its next value, and its initial value if that is not 0."""
    outputs: list[int]
    gates: list[list[int]]

    @classmethod
    def parse(cls, text: str) -> "Circuit":
        """Read an ASCII AIGER file. Inputs that nothing reads are left out."""
        header, *lines = text.splitlines()
        kind, _, *counts = header.split()
        if kind != "aag":
            raise ValueError("it is no ASCII AIGER file")
        sections = []
        for count in map(int, counts[:4]):
            sections.append([[int(word) for word in line.split()] for line in lines[:count]])
            lines = lines[count:]
        input_rows, latches, output_rows, gates = sections
        outputs = [literal for (literal,) in output_rows]
        operands = [literal for row in latches + gates for literal in row[1:]]
        nodes_read = {literal >> 1 for literal in outputs + operands}
        inputs = [literal for (literal,) in input_rows if (literal >> 1) in nodes_read]
        return cls(inputs, latches, outputs, gates)

    def step(self, states: np.ndarray) -> tuple[np.ndarray, bool]:
        """The successors of rows of bits under every input, and whether an output went high."""
        count = len(self.inputs)
        choices = (np.arange(1 << count)[:, None] >> np.arange(count)) & 1
        rows = np.hstack(
            [
                np.repeat(states, len(choices), 0),
                np.tile(choices.astype(np.uint8), (len(states), 1)),
            ]
        )
        # Each node's value is one integer, with a bit for each row.
        ones = (1 << len(rows)) - 1
        size = (len(rows) + 7) // 8
        values = {0: 0, 1: ones}
        sources = [latch[0] for latch in self.latches] + self.inputs
        for literal, column in zip(sources, np.packbits(rows.T, 1, "little"), strict=True):
            values[literal] = value = int.from_bytes(column.tobytes(), "little")
            values[literal + 1] = value ^ ones
        for literal, left, right in self.gates:
            values[literal] = value = values[left] & values[right]
            values[literal + 1] = value ^ ones
        packed = b"".join(values[latch[1]].to_bytes(size, "little") for latch in self.latches)
        columns = np.frombuffer(packed, np.uint8).reshape(-1, size)
        successors = np.unpackbits(columns, 1, len(rows), "little").T
        return successors, any(values[literal] for literal in self.outputs)


def reachable(circuit: Circuit) -> np.ndarray | None:
    """The latches of each state, as rows, by breadth-first search. None if an output can be 1."""
    if len(circuit.inputs) > _MOST_INPUTS:
        raise TooLargeError(f"The control reads {len(circuit.inputs)} inputs.")
    newest = np.array([[latch[2:] == [1] for latch in circuit.latches]], np.uint8)
    found = []
    seen = {np.packbits(newest).tobytes()}
    while len(newest):
        found.append(newest)
        successors, alarm = circuit.step(newest)
        if alarm:
            return None
        packed = np.ascontiguousarray(np.packbits(successors, 1))
        keys = packed.view(f"V{packed.shape[1]}").ravel().tolist()
        fresh = {key: row for row, key in enumerate(keys) if key not in seen}
        seen.update(fresh)
        if len(seen) > _MOST_STATES:
            raise TooLargeError(f"The control has more than {_MOST_STATES} states.")
        newest = successors[list(fresh.values())]
    return np.vstack(found)


def membership(states: np.ndarray, bits: list[str]) -> tuple[list[str], str]:
    """Verilog wires, as a decision diagram, and the one that is high when `bits` are a state."""
    wires: list[str] = []

    @cache
    def node(column: int, low: str, high: str) -> str:
        if low == high:
            return low
        wires.append(f"wire n{len(wires)} = {bits[column]} ? {high} : {low};")
        return f"n{len(wires) - 1}"

    # From the last bit to the first: the wire that accepts what may follow each beginning.
    rest = {row.tobytes(): "1'b1" for row in states}
    for column in reversed(range(len(bits))):
        rest = {
            start: node(column, rest.get(start + b"\0", "1'b0"), rest.get(start + b"\1", "1'b0"))
            for start in dict.fromkeys(row[:-1] for row in rest)
        }
    return wires, rest[b""]

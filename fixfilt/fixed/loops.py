"""The feedback in a block, found from which signal reads which, whatever their names."""

from fixfilt.fixed.equations import INPUT, Block, Term
from fixfilt.fixed.reachability import reachable


def _upstream(block: Block, name: str) -> set[str]:
    """Every equation that `name` depends on: itself too, if it is in a loop."""
    reads = {eq.name: {term.signal for term in eq.terms} - {INPUT} for eq in block.equations}
    return set(reachable(reads[name], reads.__getitem__))


def fed_back_signal(block: Block) -> str | None:
    """The signal that a block's loop hands on and feeds back: y in DF1, w in DF2.

    It is the first signal that is in a loop, going upstream from the output. A block with no loop
    has none. Nor has a bare accumulator, as in a CIC, whose feedback has no coefficient.
    """
    equations = {eq.name: eq for eq in block.equations}
    waiting = [block.equations[-1].name]
    for name in waiting:
        reads = [term for term in equations[name].terms if term.signal != INPUT]
        if name in _upstream(block, name):
            looping = [t for t in reads if t.signal == name or name in _upstream(block, t.signal)]
            return None if looping == [Term(name, 1)] else name
        waiting += [term.signal for term in reads if term.signal not in waiting]
    return None


def feedback_terms(block: Block) -> set[tuple[str, Term]]:
    """The terms that stand for the denominator, each with the name of its equation.

    They read the fed-back signal from inside the loop. Where some read its past, only those count:
    the others then compute its rounding error, for error feedback.
    """
    signal = fed_back_signal(block)
    if signal is None:
        return set()
    loop = _upstream(block, signal)
    reads = {
        (eq.name, term)
        for eq in block.equations
        for term in eq.terms
        if eq.name in loop and term.signal == signal
    }
    return {(name, term) for name, term in reads if term.delay} or reads

"""The Verilog file that users get: the core, with the verdict in its header."""

from fixfilt.fixed.datapath import Datapath
from fixfilt.hdl.plan import plan
from fixfilt.hdl.verilog import to_verilog
from fixfilt.verdict.verdict import verdict_of


def verilog_text(datapath: Datapath) -> str:
    """The text of `NAME.v`."""
    plan(datapath)  # Refuse a design that has no core before anything is measured.
    verdict = verdict_of(datapath)
    opening = "FAILED" if verdict.failures else "Verdict"
    lines = [f"{opening}: {verdict.conclusion()}.", *verdict.table(), *verdict.notes()]
    return to_verilog(datapath, lines)

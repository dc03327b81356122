"""Which port of a user's core plays which role: as the user says, or else as its name suggests.

Roles are filled in this order: by the user, by fixfilt's own port names, and by the patterns below.
A pattern that fits two ports is an error, never a guess.
"""

import math
import re
from collections.abc import Sequence

from fixfilt.errors import InputError, suggest
from fixfilt.fixed.datapath import Datapath
from fixfilt.hdl.ports import Port, control_ports
from fixfilt.verify.dut.dut import Dut, literal
from fixfilt.verify.port_map import CONTRACT_NAMES, OUTPUT_ROLES, PortMap

_VALID = r"valid|vld|\b(dv|val|v|stb|strb|strobe|nd|wr|vin|vout|[io](stb|ce|v))\b"
_READY = r"ready|rdy|\brfd\b"
_SAMPLE = r"data|sample|\b(d|dat|sig|signal|pdm|pcm|audio)\b"
# Matched against the words of a name. A later pattern counts only if no earlier one fits.
_PATTERNS = {
    "clock": (r"^(?!.*(\b(en|ce)\b|enable|clken)).*(clk|clock|\bck\b)",),
    "reset": (r"reset|\b[ans]{0,2}rst|\b(res|[ans]?clr|clear)[nb]?\b",),
    "in_ready": (_READY,),
    "out_ready": (_READY,),
    "in_valid": (_VALID, r"\b(ce|en|ena|clken|start|tick|go|load|new|trig)\b|enable"),
    "out_valid": (_VALID, rf"\b(done|ce|en|tick|new)\b|{_READY}"),
    "in_last": (r"last",),
    "out_last": (r"last",),
    "in_data": (r"\b(x|xn|xin|din)\b|tdata", _SAMPLE, r"\b(in|input)\b", ""),
    "out_data": (r"\b(y|yn|yout|dout|q|result)\b|tdata", _SAMPLE, r"\b(out|output)\b", ""),
}
_ACTIVE_LOW = re.compile(r"\b(n|b|l|ni|nb)\b|(rst|reset|res|clr|clear)[nb]\b|\bn(rst|res|clr)")
# AXI-Stream's side channels need no --tie: these are their neutral values.
_SIDEBANDS = {"tkeep": -1, "tstrb": -1, "tlast": 0, "tuser": 0, "tid": 0, "tdest": 0}
# What a stated interface style does with the handshake roles.
_TIED_HIGH = {"strobe": ("out_ready",), "clock": ("out_ready", "in_valid")}
_REQUIRED = {"strobe": ("in_valid",), "valid-ready": ("in_valid", "in_ready", "out_valid")}
_COEFFICIENT_ROLES = {role for role in CONTRACT_NAMES if role.startswith("coef_")}


def _words(name: str) -> str:
    """`dataIn_n` as `data in n`."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[^A-Za-z0-9]+", " ", name).lower()


def _direction(role: str) -> str:
    return "output" if role in OUTPUT_ROLES else "input"


class _PortAssignment:
    """The roles and ties given out so far. `connect` calls the steps in order."""

    def __init__(self, datapath: Datapath, dut: Dut, top: str, ports: Sequence[Port]) -> None:
        self._dut = dut
        self._top = top
        self._ports = {port.name: port for port in ports}
        self._least_widths = {
            "in_data": 1 if datapath.pdm else datapath.input.word,
            "out_data": datapath.output.word,
        } | {port.name: port.width for port in control_ports(datapath)}
        """For the data roles, and for the rate and coefficient roles that this design has."""
        self.roles: dict[str, Port] = {}
        self.ties: dict[Port, int] = {}

    def error(self, message: str) -> InputError:
        """`message`, with a list of the ports."""
        lines = [message, f"The ports of {self._top} are:"]
        roles = {port: f"  ({role})" for role, port in self.roles.items()}
        for port in self._ports.values():
            bus = f" [{port.width - 1}:0]" if port.width > 1 else ""
            lines.append(f"  {port.direction}{bus} {port.name}{roles.get(port, '')}")
        return InputError("\n".join(lines))

    def _free(self, direction: str) -> list[Port]:
        used = {*self.roles.values(), *self.ties}
        return [p for p in self._ports.values() if p.direction == direction and p not in used]

    def _named(self, name: str, direction: str, use: str) -> Port:
        if name not in self._ports:
            suggestion = suggest(name, self._ports)
            if not suggestion.startswith("Did"):  # The error lists the ports anyway.
                suggestion = ""
            raise self.error(f"there is no port {name!r} {use}. {suggestion}")
        port = self._ports[name]
        if port.direction != direction:
            raise self.error(f"{name} is no {direction}. Name an {direction} {use}.")
        if port not in self._free(direction):
            raise self.error(f"port {name} is named twice. Give each port one use.")
        return port

    def take_specified(self) -> None:
        for role, name in self._dut.ports.items():
            if role not in CONTRACT_NAMES:
                remedy = suggest(role, CONTRACT_NAMES)
                raise self.error(f"{role!r} is no role. Write ROLE=PORT. {remedy}")
            if name:
                self.roles[role] = self._named(name, _direction(role), f"for {role}")
        for name, value in self._dut.ties.items():
            port = self._named(name, "input", "to tie")
            if not -(1 << (port.width - 1)) <= value < (1 << port.width):
                raise self.error(f"{value} does not fit port {name}. Use {port.width} bits.")
            self.ties[port] = int(value)

    def _is_open(self, role: str) -> bool:
        """Whether a port should still be looked for."""
        if role in self._dut.ports or role in self.roles:
            return False
        if role == "in_ready":
            return self._ready_output_is_backpressure()
        return role in _PATTERNS or role in self._least_widths

    def _ready_output_is_backpressure(self) -> bool:
        """With no ready input and no valid output, an output called "ready" means "valid"."""
        inputs = [_words(port.name) for port in self._free("input")]
        outputs = [_words(port.name) for port in self._free("output") if port.width == 1]
        return (
            "out_valid" in self.roles
            or any(re.search(_READY, words) for words in inputs)
            or any(re.search(_VALID, words) for words in outputs)
        )

    def _width_suits(self, role: str, port: Port) -> bool:
        if role not in self._least_widths:
            return port.width == 1
        return port.width > 1 or self._least_widths[role] == 1

    def guess(self) -> None:
        for role, name in CONTRACT_NAMES.items():
            if self._is_open(role) and self._ports.get(name) in self._free(_direction(role)):
                self.roles[role] = self._ports[name]
        for role, patterns in _PATTERNS.items():
            for pattern in patterns:
                if self._is_open(role):
                    self._guess(role, pattern)

    def _guess(self, role: str, pattern: str) -> None:
        found = [
            port
            for port in self._free(_direction(role))
            if re.search(pattern, _words(port.name)) and self._width_suits(role, port)
        ]
        if len(found) > 1:
            names = " or ".join(port.name for port in found)
            raise self.error(f"{role} could be {names}. Say which: --port {role}=NAME.")
        if found:
            self.roles[role] = found[0]

    def apply_interface_style(self) -> None:
        interface = self._dut.interface
        for role in _TIED_HIGH.get(interface, ()):
            if role in self.roles:
                self.ties[self.roles.pop(role)] = 1
        if interface in _TIED_HIGH:
            self.roles.pop("in_ready", None)
        needed = ["clock", "in_data", "out_data"]
        needed += _REQUIRED.get(interface, ())
        if _COEFFICIENT_ROLES & self.roles.keys():  # One of them needs all the others.
            needed += sorted(_COEFFICIENT_ROLES)
        for role in needed:
            if role not in self.roles:
                raise self.error(f"no port was found for {role}. Name it: --port {role}=NAME.")

    def tie_the_rest(self) -> None:
        for port in self._free("input"):
            words = _words(port.name).split()
            if words and words[-1] in _SIDEBANDS:
                self.ties[port] = _SIDEBANDS[words[-1]]
        if undriven := [port.name for port in self._free("input")]:
            first = undriven[0]
            raise self.error(
                f"nothing drives {', '.join(undriven)}. Give a constant, as in --tie {first}=0, "
                f"or a role, as in --port in_valid={first}."
            )

    def check_widths(self) -> None:
        for role, port in self.roles.items():
            least = self._least_widths.get(role, 1)
            if role not in _PATTERNS and role not in self._least_widths:
                raise self.error(f"the design has no use for {role}. Use --tie {port.name}=VALUE.")
            if port.width < least:
                raise self.error(
                    f"{port.name} has {port.width} bits, but the design needs {least} for {role}. "
                    "Correct the spec's formats, or set the core's width with --param."
                )
            if port.width > 1 and not role.endswith(("data", "addr", "rate")):
                raise self.error(f"{role} is one bit, but {port.name} has {port.width}.")


def _reset_is_active_low(dut: Dut, port: Port | None) -> bool:
    if dut.reset != "auto":
        return dut.reset == "low"
    return port is not None and _ACTIVE_LOW.search(_words(port.name)) is not None


def connect(datapath: Datapath, dut: Dut, top: str, ports: Sequence[Port]) -> PortMap:
    """The port map of `dut`, whose module `top` has these ports."""
    assignment = _PortAssignment(datapath, dut, top, ports)
    assignment.take_specified()
    assignment.guess()
    assignment.apply_interface_style()
    assignment.tie_the_rest()
    assignment.check_widths()
    roles = assignment.roles
    settings = [datapath.at_rate(rate) for rate in datapath.rates if "rate" in roles] or [datapath]
    ratios = {setting.ratio for setting in settings}
    # Without backpressure, an interpolator needs a clock for each of its outputs.
    least_spacing = 1 if "in_ready" in roles else math.ceil(max(ratios))
    port_map = PortMap(
        top=top,
        roles=roles,
        ties=assignment.ties,
        parameters={name: literal(value) for name, value in dut.parameters.items()},
        reset_low=_reset_is_active_low(dut, roles.get("reset")),
        reset_clocks=dut.reset_clocks,
        spacing=dut.spacing or least_spacing,
        hold_input=dut.hold or "in_valid" not in roles,
        steady=dut.steady,
        reads_on_input="out_valid" not in roles and "in_valid" in roles and max(ratios) <= 1,
        strict=False,
    )
    if "out_valid" not in roles and any(
        port_map.stride(ratio).denominator > 1 or (datapath.channels > 1 and ratio != 1)
        for ratio in ratios
    ):
        raise assignment.error(
            "at this design's rates, the outputs cannot be told apart without a valid strobe. "
            "Name it: --port out_valid=NAME."
        )
    return port_map

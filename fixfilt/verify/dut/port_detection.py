"""Which port of a user's core plays which role: as the user says, or else as its name suggests."""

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
_GUESSES = {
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
_SIDEBANDS = {"tkeep": -1, "tstrb": -1, "tlast": 0, "tuser": 0, "tid": 0, "tdest": 0}
_UNUSED_BY = {"strobe": ("out_ready",), "clock": ("out_ready", "in_valid")}
_COEFFICIENT_ROLES = {role for role in CONTRACT_NAMES if role.startswith("coef_")}


def _words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[^A-Za-z0-9]+", " ", name).lower()


def _direction(role: str) -> str:
    return "output" if role in OUTPUT_ROLES else "input"


class _Pinout:
    def __init__(self, datapath: Datapath, dut: Dut, top: str, ports: Sequence[Port]) -> None:
        self._datapath, self._dut, self._top = datapath, dut, top
        self._ports = {port.name: port for port in ports}
        self._least = {
            "in_data": 1 if datapath.pdm else datapath.input.word,
            "out_data": datapath.output.word,
        } | {port.name: port.width for port in control_ports(datapath)}
        self.roles: dict[str, Port] = {}
        self.ties: dict[Port, int] = {}

    def error(self, message: str) -> InputError:
        lines = [message, f"The ports of {self._top} are:"]
        roles = {port: f"  ({role})" for role, port in self.roles.items()}
        for port in self._ports.values():
            bus = f" [{port.width - 1}:0]" * (port.width > 1)
            lines.append(f"  {port.direction}{bus} {port.name}{roles.get(port, '')}")
        return InputError("\n".join(lines))

    def _free(self, direction: str) -> list[Port]:
        used = {*self.roles.values(), *self.ties}
        return [p for p in self._ports.values() if p.direction == direction and p not in used]

    def _named(self, name: str, direction: str, use: str) -> Port:
        if name not in self._ports:
            near = suggest(name, self._ports)
            raise self.error(f"there is no port {name!r} {use}. {near * near.startswith('Did')}")
        port = self._ports[name]
        if port.direction != direction:
            raise self.error(f"{name} is no {direction}. Name an {direction} {use}.")
        if port not in self._free(direction):
            raise self.error(f"port {name} is named twice. Give each port one use.")
        return port

    def take_stated(self) -> None:
        for role, name in self._dut.ports.items():
            if role not in CONTRACT_NAMES:
                remedy = suggest(role, CONTRACT_NAMES)
                raise self.error(f"{role!r} is no role. Write ROLE=PORT. {remedy}")
            if name:
                self.roles[role] = self._named(name, _direction(role), f"for {role}")
        for name, value in self._dut.ties.items():
            port = self._named(name, "input", "to tie")
            if not -(1 << port.width - 1) <= value < 1 << port.width:
                raise self.error(f"{value} does not fit port {name}. Use {port.width} bits.")
            self.ties[port] = int(value)

    def _wanted(self, role: str) -> bool:
        if role in self._dut.ports or role in self.roles:
            return False
        if role in ("in_ready", "out_ready"):  # Without its partner, "ready" may mean "valid".
            paired = any(re.search(_READY, _words(p.name)) for p in self._free("input"))
            valid = any(re.search(_GUESSES["out_valid"][0], _words(n)) for n in self._outputs())
            return role == "out_ready" or paired or valid or "out_valid" in self.roles
        return role in _GUESSES or role in self._least

    def _outputs(self) -> list[str]:
        return [port.name for port in self._free("output") if port.width == 1]

    def guess(self) -> None:
        for role, name in CONTRACT_NAMES.items():
            if self._wanted(role) and self._ports.get(name) in self._free(_direction(role)):
                self.roles[role] = self._ports[name]
        for role, patterns in _GUESSES.items():
            for pattern in patterns:
                if self._wanted(role):
                    self._guess(role, pattern)

    def _guess(self, role: str, pattern: str) -> None:
        narrow = self._least.get(role, 1) == 1
        found = [
            port
            for port in self._free(_direction(role))
            if re.search(pattern, _words(port.name))
            and (port.width == 1 if role not in self._least else narrow or port.width > 1)
        ]
        if len(found) > 1:
            names = " or ".join(port.name for port in found)
            raise self.error(f"{role} could be {names}. Say which: --port {role}=NAME.")
        if found:
            self.roles[role] = found[0]

    def settle_interface(self) -> None:
        interface = self._dut.interface
        for role in _UNUSED_BY.get(interface, ()):
            if role in self.roles:
                self.ties[self.roles.pop(role)] = 1
        if interface in _UNUSED_BY:
            self.roles.pop("in_ready", None)
        needed = ["clock", "in_data", "out_data"]
        needed += {
            "strobe": ["in_valid"],
            "valid-ready": ["in_valid", "in_ready", "out_valid"],
        }.get(interface, [])
        needed += sorted(_COEFFICIENT_ROLES) * bool(_COEFFICIENT_ROLES & self.roles.keys())
        for role in needed:
            if role not in self.roles:
                raise self.error(f"no port was found for {role}. Name it: --port {role}=NAME.")

    def tie_the_rest(self) -> None:
        for port in self._free("input"):
            if (last := _words(port.name).split()[-1:]) and last[0] in _SIDEBANDS:
                self.ties[port] = _SIDEBANDS[last[0]]
        if loose := [port.name for port in self._free("input")]:
            raise self.error(
                f"nothing drives {', '.join(loose)}. Give a constant, as in --tie {loose[0]}=0, "
                f"or a role, as in --port in_valid={loose[0]}."
            )

    def check_widths(self) -> None:
        for role, port in self.roles.items():
            least = self._least.get(role, 1)
            if role not in _GUESSES and role not in self._least:
                raise self.error(f"the design has no use for {role}. Use --tie {port.name}=VALUE.")
            if port.width < least:
                raise self.error(
                    f"{port.name} has {port.width} bits, but the design needs {least} for {role}. "
                    "Correct the spec's formats, or set the core's width with --param."
                )
            if port.width > 1 and not role.endswith(("data", "addr", "rate")):
                raise self.error(f"{role} is one bit, but {port.name} has {port.width}.")


def connect(datapath: Datapath, dut: Dut, top: str, ports: Sequence[Port]) -> PortMap:
    """The port_map of `dut`, whose module `top` has these ports."""
    pinout = _Pinout(datapath, dut, top, ports)
    pinout.take_stated()
    pinout.guess()
    pinout.settle_interface()
    pinout.tie_the_rest()
    pinout.check_widths()
    roles = pinout.roles
    settings = [datapath.at_rate(rate) for rate in datapath.rates if "rate" in roles] or [datapath]
    ratios = {setting.ratio for setting in settings}
    paced_by_core = "in_ready" in roles
    spacing = dut.spacing or (1 if paced_by_core else math.ceil(max(ratios)))
    port_map = PortMap(
        top=top,
        roles=roles,
        ties=pinout.ties,
        parameters={name: literal(value) for name, value in dut.parameters.items()},
        reset_low=dut.reset == "low"
        or (
            dut.reset == "auto"
            and "reset" in roles
            and bool(_ACTIVE_LOW.search(_words(roles["reset"].name)))
        ),
        reset_clocks=dut.reset_clocks,
        spacing=spacing,
        hold_input=dut.hold or "in_valid" not in roles,
        steady=dut.steady,
        reads_on_input="out_valid" not in roles and "in_valid" in roles and max(ratios) <= 1,
        strict=False,
    )
    if "out_valid" not in roles and any(
        port_map.stride(ratio).denominator > 1 or (datapath.channels > 1 and ratio != 1)
        for ratio in ratios
    ):
        raise pinout.error(
            "at this design's rates, the outputs cannot be told apart without a valid strobe. "
            "Name it: --port out_valid=NAME."
        )
    return port_map

"""Roles from port names, and what is said when they do not settle it."""

import pytest

import fixfilt
from fixfilt.hdl.ports import Port
from fixfilt.verify.dut.dut import Dut, literal
from fixfilt.verify.dut.port_detection import connect

DESIGN = fixfilt.create({"type": "moving_average", "length": 2}, sample_rate=1, input="s8/0")


def wire(text, **keys):
    """`text` is "inputs -> outputs", and a name that ends in :N has N bits."""
    ports = [
        Port(name, way, int(width or 1))
        for way, side in zip(("input", "output"), text.split("->"), strict=True)
        for name, _, width in (word.partition(":") for word in side.split())
    ]
    return connect(DESIGN, Dut("core.v", **keys), "core", ports)


STROBED = "clock reset in_valid in_data out_valid out_data"
STREAMED = "clock reset in_valid in_data out_ready in_ready out_valid out_data"


@pytest.mark.parametrize(
    ("ports", "roles", "low"),
    [
        ("i_clk i_reset i_ce i_sample:8 -> o_ce o_result:8", STROBED, False),
        ("clk_i rst_ni valid_i data_i:8 -> valid_o data_o:8", STROBED, True),
        ("CLK RSTN dinValid dataIn:8 -> doutValid dataOut:8", STROBED, True),
        ("clk sclr nd din:8 -> rdy dout:8", STROBED, False),
        ("clk nRST clk_enable filter_in:8 -> ce_out filter_out:8", STROBED, True),
        ("sys_clk arst strobe_in xn:8 -> strobe_out yn:8", STROBED, False),
        ("Clk Rst In_Valid In_Data:8 Out_Ready -> In_Ready Out_Valid Out_Data:8", STREAMED, False),
        (
            "aclk aresetn input_tvalid input_tdata:8 output_tready "
            "-> input_tready output_tvalid output_tdata:8",
            STREAMED,
            True,
        ),
        ("clk a:8 -> b:8", "clock in_data out_data", False),
    ],
)
def test_common_names_need_no_map(ports, roles, low):
    port_map = wire(ports)
    names = [word.partition(":")[0] for word in ports.replace("->", "").split()]
    assert {role: port.name for role, port in port_map.roles.items()} == dict(
        zip(roles.split(), names, strict=True)
    )
    assert port_map.reset_low == low


def test_the_map_and_the_interface_overrule_the_names():
    ports = "clk rst valid x:8 ready s_tkeep:2 -> in_ready out_valid y:8"
    port_map = wire(ports, interface="clock", ports={"out_valid": None}, reset="low")
    assert sorted(port_map.roles) == ["clock", "in_data", "out_data", "reset"]
    ties = {port.name: value for port, value in port_map.ties.items()}
    assert (ties, port_map.reset_low) == ({"valid": 1, "ready": 1, "s_tkeep": -1}, True)


@pytest.mark.parametrize(
    ("ports", "keys", "said"),
    [
        ("clk x:8 gain:4 -> y:8", {}, "nothing drives gain.*--tie gain=0"),
        ("clk a:8 b:8 -> y:8", {}, "in_data could be a or b"),
        ("c x:8 -> y:8", {}, "no port was found for clock"),
        ("clk x:7 -> y:8", {}, "x has 7 bits, but the design needs 8"),
        ("clk x:8 -> y:7", {}, "y has 7 bits, but the design needs 8"),
        ("clk x:8 -> y:8", {"ports": {"in_data": "y"}}, "y is no input"),
        ("clk x:8 -> y:8", {"ports": {"x": "in_data"}}, "'x' is no role"),
        ("clk x:8 -> y:8", {"ports": {"clock": "clck"}}, "Did you mean `clk`"),
        ("clk x:8 -> y:8", {"ports": {"clock": "clk"}, "ties": {"clk": 0}}, "named twice"),
        ("clk x:8 m:2 -> y:8", {"ties": {"m": 4}}, "4 does not fit port m"),
        ("clk x:8 m:2 -> y:8", {"ports": {"reset": "m"}}, "reset is one bit"),
        ("clk x:8 m:2 -> y:8", {"ports": {"rate": "m"}}, "no use for rate"),
        ("clk x:8 -> y:8", {"interface": "strobe"}, "no port was found for in_valid"),
    ],
)
def test_a_refusal_lists_the_ports(ports, keys, said):
    with pytest.raises(fixfilt.InputError, match=f"(?s){said}.*The ports of core are:\n  input c"):
        wire(ports, **keys)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (-5, "-5"),
        ("0x10", "16"),
        ("007", "7"),
        (True, "1"),
        (2**31, "33'sh80000000"),
        (-(2**40), "42'sh30000000000"),
        ("18'sh3_ffff", "18'sh3_ffff"),
        (0.5, "0.5"),
        ('"ram"', '"ram"'),
        ('1)); $system("x', '"1)); $system(\\"x"'),
    ],
)
def test_a_parameter_is_a_number_or_stays_text(value, text):
    assert literal(value) == text


@pytest.mark.parametrize(
    "keys", [{"top": "-x"}, {"defines": {"A": "1\n`B"}}, {"parameters": {"a b": 1}}, {"spacing": 0}]
)
def test_a_dut_refuses_what_is_no_name_or_count(keys):
    with pytest.raises(fixfilt.InputError):
        Dut("core.v", **keys)

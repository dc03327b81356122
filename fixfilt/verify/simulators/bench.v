// Drives a core from a stream of commands, and watches its handshake. See protocol.py.
// This is a Jinja template. Each simulator's shell gives it a clock and does the file I/O.
`timescale 1ns / 1ps

// There is no X in Verilator. It knows Z, but only on a net that has a tristate driver.
`ifdef VERILATOR
`define FIXFILT_UNKNOWN(bit) ({{ "1'b0" if port_map.strict else "(bit) === 1'bz" }})
`else
`define FIXFILT_UNKNOWN(bit) ((bit) !== 1'b0 && (bit) !== 1'b1)
`endif

module fixfilt_bench (
  input  wire clock,
  input  wire [{{ layout.command * 32 - 1 }}:0] next_command,
  output wire advance,
  output wire [{{ layout.record * 32 - 1 }}:0] record
);
  reg [{{ layout.command * 32 - 1 }}:0] command = 0;
  wire [31:0] count = command[63:32];
  wire [{{ layout.sample * 32 - 1 }}:0] sample = command[64 +: {{ layout.sample * 32 }}];
{% for name, mask in flags.items() %}
  wire is_{{ name }} = command[{{ mask.bit_length() - 1 }}];
{% endfor %}
  wire [15:0] stall = command[31:{{ p.STALL_SHIFT }}];

  reg [63:0] clocks = 0;
  reg [31:0] random = 32'd{{ p.RANDOM_SEED }};
  reg [31:0] waited = 0, stuck = 0, inputs = 0, outputs = 0, allowed = 0;
  reg armed = 0, acted = 0, stalled = 0, swapped = 0;
  reg [{{ layout.sample * 32 - 1 }}:0] last_sample = 0;
  reg [{{ out_bits }}:0] stalled_output = 0;

  wire in_ready, out_valid, out_last, coef_busy;
  wire [{{ out_bits - 1 }}:0] out_data;

  wire controls = (is_write || is_swap) && !acted;
  wire idling = !(is_reset || is_drain || is_stall_until_full) && waited < count;
  wire blocked = controls && !is_while_busy && coef_busy;
  wire acting = !idling && !blocked;
  wire strobe = acting && controls && (!is_while_busy || coef_busy);
  wire reset = is_reset ^ 1'b{{ port_map.reset_low | int }};
  // In a reset, a generated core must ignore whatever else it is told.
  wire [2:0] noise = {{ "is_reset ? random[11:9] : 3'd0" if port_map.strict else "3'd0" }};
  wire in_valid = (acting && is_sample) || noise[0];
  wire in_last = in_valid ? is_last : random[8];
  wire coef_we = (strobe && is_write) || noise[1];
  wire coef_swap = (strobe && is_swap) || noise[2];
  wire [{{ layout.sample * 32 - 1 }}:0] in_data = in_valid ? sample :
{% if not port_map.strict %}
    !armed ? 0 :
{% endif %}
    is_reset ? sample : is_hold ? last_sample : { {{ layout.sample }}{random} };
{% if layout.setting %}
  wire [{{ layout.setting * 32 - 1 }}:0] setting = command[{{ 64 + layout.sample * 32 }} +: {{ layout.setting * 32 }}];
  reg [{{ layout.setting * 32 - 1 }}:0] last_rate = 0;
  always @(posedge clock) if (is_reset) last_rate <= setting;
  wire [{{ layout.setting * 32 - 1 }}:0] junk = { {{ layout.setting }}{random} };
  wire [{{ layout.setting * 32 - 1 }}:0] rate = is_reset ? setting : {{ "junk" if port_map.strict else "last_rate" }};
  wire [{{ layout.setting * 32 - 1 }}:0] coef_addr = strobe && is_write ? setting : junk;
  wire [{{ layout.setting * 32 - 1 }}:0] coef_data = coef_addr >> {{ port_map.width("coef_addr") }};
{% endif %}
  wire out_ready = random[31:16] >= stall && !(is_stall_until_full && waited < count) && (stalled || !is_ready_after_valid);

  {{ escape(port_map.top) }}{% if port_map.parameters %} #(
{% for name, value in port_map.parameters.items() %}
    .{{ escape(name) }}({{ value }}){{ "," if not loop.last }}
{% endfor %}
  ){% endif %} dut (
{% for name, value in connections %}
    .{{ escape(name) }}({{ value }}){{ "," if not loop.last }}
{% endfor %}
  );
{% for role, value in absent.items() %}
  assign {{ role }} = {{ value }};
{% endfor %}

  wire unknown_handshake = 1'b0
{% for role in ("in_ready", "out_valid", "coef_busy") if role in port_map.roles %}
    || `FIXFILT_UNKNOWN({{ role }})
{% endfor %}
    ;
`ifdef VERILATOR
{% for role in outputs if role in port_map.roles and not port_map.strict %}
  assign {{ role }} = { {{ port_map.width(role) }}{1'bz} };
{% endfor %}
  wire [{{ out_bits - 1 }}:0] undriven;
  genvar n;
  for (n = 0; n < {{ out_bits }}; n = n + 1) assign undriven[n] = `FIXFILT_UNKNOWN(out_data[n]);
  wire unknown_data = |undriven || `FIXFILT_UNKNOWN(out_last);
`else
  wire unknown_data = `FIXFILT_UNKNOWN(^{out_last, out_data});
`endif

  wire watching = armed && !is_reset;
  wire taken = in_valid && in_ready && !is_reset;
  wire given = watching && out_valid && out_ready;
  wire swapping = coef_swap && !coef_busy && !is_reset;
  assign advance = is_drain ? outputs >= count : acting && (!is_sample || in_ready);

  wire [7:0] fault =
    !watching ? 0 :
    unknown_handshake ? {{ Fault.UNKNOWN_HANDSHAKE }} :
{% if port_map.strict %}
    unknown_data ? {{ Fault.UNKNOWN_DATA }} :
{% endif %}
    stalled && !out_valid ? {{ Fault.VALID_DROPPED }} :
    stalled && stalled_output !== {out_last, out_data} ? {{ Fault.DATA_CHANGED }} :
    given && outputs >= allowed ? {{ Fault.TOO_MANY }} :
    swapped && !coef_busy ? {{ Fault.NOT_BUSY }} :
    stuck < {{ timeout }} ? 0 :
    is_drain ? {{ Fault.OUTPUT_STUCK }} : blocked ? {{ Fault.BUSY_STUCK }} : {{ Fault.INPUT_STUCK }};

  wire [31:0] events = fault != 0 ? fault << {{ p.FAULT_SHIFT }} :
    (given ? {{ p.OUTPUT }} | (unknown_data ? {{ p.UNKNOWN }} : out_last ? {{ p.OUTPUT_LAST }} : 0) : 0)
    | (taken && is_report_taken ? {{ p.TAKEN }} : 0) | (swapping ? {{ p.SWAPPED }} : 0);
  wire [31:0] inputs_now = inputs + (fault == 0 && taken);
  wire [{{ layout.output * 32 - 1 }}:0] output_words = out_data;
  assign record = {output_words, clocks, inputs_now, events};

  // The random bits come from a 32-bit xorshift generator.
  wire [31:0] mixed = random ^ (random << 13);
  wire [31:0] mixed_twice = mixed ^ (mixed >> 17);

  always @(posedge clock) begin
    clocks <= clocks + 1;
    random <= mixed_twice ^ (mixed_twice << 5);
    if (advance) command <= next_command;
    waited <= advance ? 0 : waited + 1;
    acted <= !advance && (acted || acting);
    // The core is not to blame for the clocks in which its output is kept waiting.
    stuck <= advance || idling{{ " || given" if "out_valid" in port_map.roles }} ? 0 : stuck + !stalled;
    stalled <= watching && out_valid && !out_ready;
    stalled_output <= {out_last, out_data};
    swapped <= swapping;
    inputs <= is_reset ? 0 : inputs_now;
    outputs <= is_reset ? 0 : outputs + given;
    if (taken || is_reset) last_sample <= sample;
    if (is_reset) begin
      armed <= 1;
      allowed <= count;
    end
  end
endmodule

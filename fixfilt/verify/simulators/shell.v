// Runs fixfilt_bench in an event-driven simulator. See exchange.py for the exchange of files.
`timescale 1ns / 1ps

module fixfilt_shell;
  parameter COMMAND_BITS = 0, RECORD_BITS = 0;

  reg clock = 0;
  reg [COMMAND_BITS-1:0] command = 0;
  wire [RECORD_BITS-1:0] record;
  wire advance;
  fixfilt_bench bench (.clock(clock), .next_command(command), .advance(advance), .record(record));

  reg [8*1024-1:0] command_path, record_path, wave_path;
  reg [63:0] wave_from = ~64'd0, wave_to = ~64'd0, clocks = 0;
  integer commands = 0, records = 0, status;

  task hand_over;
    begin
      if (records) begin
        $fclose(records);
        $fclose(commands);
        $display("\n@fixfilt done");
        $fflush;
      end
      if ($fgetc(32'h8000_0000) < 0) $finish(0);  // 0: print nothing
      commands = $fopen(command_path, "rb");
      records = $fopen(record_path, "wb");
    end
  endtask

  initial begin
    status = $value$plusargs("fixfilt_commands=%s", command_path);
    status = $value$plusargs("fixfilt_records=%s", record_path);
    status = $value$plusargs("fixfilt_wave=%s", wave_path);
    status = $value$plusargs("fixfilt_from=%d", wave_from);
    status = $value$plusargs("fixfilt_to=%d", wave_to);
    hand_over;
    forever begin
      if (clocks == wave_from) begin
        $dumpfile(wave_path);
        $dumpvars(0, bench);
      end
      if (clocks == wave_to) $dumpoff;
      #5 clock = 0;
      #4 if (record[31:0] != 0) $fwrite(records, "%u", record);
      if (record[31:8] != 0) hand_over;
      if (advance) while ($fread(command, commands) == 0) hand_over;
      if (clocks[7:0] == 0) begin
        $display("\n@fixfilt alive");
        $fflush;
      end
      #1 clock = 1;
      clocks = clocks + 1;
    end
  end
endmodule

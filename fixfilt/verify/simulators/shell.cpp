// Runs fixfilt_bench under Verilator. See exchange.py for the exchange of files.
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <string>
#include <vector>

#include "Vbench.h"
#include "verilated.h"
#if VM_TRACE
#include "verilated_vcd_c.h"
#endif

double sc_time_stamp() { return 0; }

static std::string plusarg(int argc, char** argv, const std::string& name) {
    const std::string prefix = "+fixfilt_" + name + "=";
    for (int n = 1; n < argc; ++n)
        if (!std::strncmp(argv[n], prefix.c_str(), prefix.size())) return argv[n] + prefix.size();
    return "";
}

// The rows of the present exchange.
class Exchange {
    std::string commandPath, recordPath;
    std::vector<uint32_t> commands, records;
    size_t position = 0;
    bool started = false;

public:
    Exchange(std::string commands, std::string records)
        : commandPath(commands), recordPath(records) {}

    void save() {
        FILE* file = std::fopen(recordPath.c_str(), "wb");
        if (!file || std::fwrite(records.data(), 4, records.size(), file) != records.size()
            || std::fclose(file)) {
            std::perror(recordPath.c_str());
            std::exit(1);
        }
        records.clear();
    }

    // False once there is nothing more to run.
    bool handOver() {
        if (started) {
            save();
            std::puts("\n@fixfilt done");
            std::fflush(stdout);
        }
        started = true;
        FILE* file = std::getchar() == EOF ? nullptr : std::fopen(commandPath.c_str(), "rb");
        if (!file) return false;
        std::fseek(file, 0, SEEK_END);
        commands.resize(std::ftell(file) / 4);
        std::rewind(file);
        commands.resize(std::fread(commands.data(), 4, commands.size(), file));
        std::fclose(file);
        position = 0;
        return true;
    }

    template <typename Row> bool fetch(Row& row) {
        while (position == commands.size())
            if (!handOver()) return false;
        std::memcpy(&row[0], &commands[position], sizeof row);
        position += sizeof row / 4;
        return true;
    }

    template <typename Row> void report(const Row& row) {
        records.insert(records.end(), &row[0], &row[0] + sizeof row / 4);
    }
};

int main(int argc, char** argv) {
    if (!plusarg(argc, argv, "check").empty()) {
        std::puts("@fixfilt ready");
        return 0;
    }
    VerilatedContext context;
    context.commandArgs(argc, argv);
    Vbench bench{&context};
    Exchange exchange{plusarg(argc, argv, "commands"), plusarg(argc, argv, "records")};
#if VM_TRACE
    const uint64_t from = std::stoull(plusarg(argc, argv, "from"));
    const uint64_t to = std::stoull(plusarg(argc, argv, "to"));
    VerilatedVcdC wave;
    context.traceEverOn(true);
    bench.trace(&wave, 99);
    wave.open(plusarg(argc, argv, "wave").c_str());
#endif
    uint64_t clocks = 0;
    const auto edge = [&](bool level) {
        bench.clock = level;
        bench.eval();
#if VM_TRACE
        if (from <= clocks && clocks < to) wave.dump(10000 * clocks + (level ? 10000 : 5000));
#endif
    };

    for (bool running = exchange.handOver(); running; ++clocks) {
        edge(false);
        if (context.gotFinish()) {
            exchange.save();
            break;
        }
        if (bench.record[0]) exchange.report(bench.record);
        if (bench.record[0] >> 8) running = exchange.handOver();
        if (running && bench.advance) running = exchange.fetch(bench.next_command);
        if (!(clocks & 0xFFF)) {
            std::puts("\n@fixfilt alive");
            std::fflush(stdout);
        }
        edge(true);
    }
    bench.final();
}

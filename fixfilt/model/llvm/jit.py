"""LLVM text to machine code for this processor."""

import threading
from typing import Any

import llvmlite.binding as llvm

_COMPILING = threading.Lock()


def compile_module(text: str) -> Any:
    """An engine with `get_function_address(name)`. The code lives as long as the engine does."""
    with _COMPILING:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        llvm.initialize_native_asmparser()
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
            cpu=llvm.get_host_cpu_name(), features=llvm.get_host_cpu_features().flatten(), jit=True
        )
        module = llvm.parse_assembly(text, llvm.create_context())
        module.data_layout = str(machine.target_data)
        module.verify()
        # Only promote variables to registers: a full pipeline reorders the sums, which puts
        # the feedback term first and lengthens the loop.
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.run(module, llvm.create_pass_builder(machine, llvm.PipelineTuningOptions()))
        engine = llvm.create_mcjit_compiler(module, machine)
        engine.finalize_object()
        return engine

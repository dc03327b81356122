"""The compiled model: equations to LLVM code to machine code."""

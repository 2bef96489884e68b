"""The target for CPUs: a small language that emits LLVM instructions, and the means to compile and run it."""

"""What differs between machines: the LLVM library, threads and compiled code."""

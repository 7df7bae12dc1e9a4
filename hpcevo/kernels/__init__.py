"""The SIMD compiler: lanes, generated code, the machine that runs it, and its cache.

It knows no method of simulation. Importing this package does not load LLVM.
"""

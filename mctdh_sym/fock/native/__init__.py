"""Kernels made of loops over arrays, translated straight to LLVM. docs/kernels.md lists what is understood.

numba spends most of a compilation, and of a start, on a generality that such kernels do not need. What is
translated here means what it means to numba, and all else is refused with `Unsupported` and left to numba.
"""

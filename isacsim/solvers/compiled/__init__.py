"""The functions that Numba compiles: plain loops over small matrices. With NUMBA_DISABLE_JIT=1 they run as Python.

Import this package only inside a function, as Numba is slow to import.
"""

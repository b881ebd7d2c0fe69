"""R-Dual for any smooth convex criterion and any linear limits: a primal-dual path (docs/derivation.md).

Its steps are compiled, so import this package's modules only inside a function.
"""

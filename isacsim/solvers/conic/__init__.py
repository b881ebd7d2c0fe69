"""Semidefinite programs in CVXPY, and the calls of Clarabel, SCS and SDPA that solve them."""

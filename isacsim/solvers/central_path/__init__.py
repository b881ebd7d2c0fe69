"""A primal-dual path through the dual whose unknowns are beta and the prices mu and omega (docs/derivation.md).

It serves Fisher criteria and the least power under a limit for each antenna. Arrays have a leading axis of sub-bands.
"""

"""Forwards to `isacsim.solvers.fisher`."""

from isacsim.solvers.fisher import invert, radar_only_floor

__all__ = ["invert", "radar_only_floor"]

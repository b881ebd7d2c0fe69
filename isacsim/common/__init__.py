"""Errors, units and input checks that every layer uses."""

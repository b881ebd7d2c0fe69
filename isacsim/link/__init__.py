"""Frames and symbols, reception at the users, and estimation from the echo."""

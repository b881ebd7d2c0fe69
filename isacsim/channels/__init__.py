"""Antenna arrays, channel models and channel files."""

"""Means, medians and their intervals."""

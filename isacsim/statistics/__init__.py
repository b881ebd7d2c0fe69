"""Means, medians and their confidence intervals, and when they are precise enough. Nothing here knows of folders."""

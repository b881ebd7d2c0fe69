"""Scenarios, trials, sweeps, engines and the results folder."""

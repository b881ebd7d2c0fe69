"""The base station, the users and the target."""

"""The precoders, and the registry that finds them by name."""

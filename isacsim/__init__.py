"""A link-level simulator for integrated sensing and communication, with provably optimal beamforming."""

__version__ = "0.2.0"


def _attached() -> dict:
    """Each name of `__init__.pyi` is imported on first use. So is the loader, for the command line to start at once."""
    import lazy_loader

    hooks = lazy_loader.attach_stub(__name__, __file__)
    globals().update(zip(("__getattr__", "__dir__", "__all__"), hooks, strict=True))
    return globals()


def __getattr__(name: str) -> object:
    return _attached()[name] if name == "__all__" else _attached()["__getattr__"](name)


def __dir__() -> list[str]:
    return _attached()["__dir__"]()

"""A link-level simulator for integrated sensing and communication, with provably optimal beamforming."""

__version__ = "0.2.0"

_hooks: dict = {}


def _lazy_loader() -> dict:
    """lazy_loader's hooks for the names of `__init__.pyi`. It is imported on first use, so the CLI starts at once."""
    if not _hooks:
        import lazy_loader

        _hooks.update(zip(("getattr", "dir", "all"), lazy_loader.attach_stub(__name__, __file__), strict=True))
    return _hooks


def __getattr__(name: str) -> object:
    """Import a public name on first use."""
    if name == "__all__":
        return _lazy_loader()["all"]
    public = _lazy_loader()["getattr"](name)
    from isacsim.common.signatures import with_short_signatures

    return with_short_signatures(public)


def __dir__() -> list[str]:
    return _lazy_loader()["dir"]()

"""A link-level simulator for integrated sensing and communication, with provably optimal beamforming."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

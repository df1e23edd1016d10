"""The parts from which a model is stated: effects, the axes that they vary over, and processes."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

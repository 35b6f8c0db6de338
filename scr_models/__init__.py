"""Bayesian capture-recapture, distance sampling and spatial capture-recapture in PyMC.

`__init__.pyi` lists the public names. Each is imported when it is first used, so that reading a survey does not wait
for PyMC.
"""

from importlib.metadata import version

import lazy_loader

__version__ = version("scr-models")
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

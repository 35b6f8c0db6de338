"""Bayesian capture-recapture, distance sampling and spatial capture-recapture in PyMC.

`__init__.pyi` lists the public names. Each is imported when it is first used, so that reading a survey does not wait
for PyMC.
"""

from importlib.metadata import version

import lazy_loader

from scr_models.compiled.helpers import start_ahead
from scr_models.garbage import importing

__version__ = version("scr-models")
_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name in __all__:
        start_ahead()
    with importing():
        return _public(name)

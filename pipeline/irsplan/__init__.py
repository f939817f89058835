"""Plan intelligent reflecting surfaces for a real place.

The names in `__init__.pyi` are the public interface; docs/python.md describes them. Each loads on first use, so that
importing the package costs nothing and chooses no back end.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

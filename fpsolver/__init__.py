"""The Fokker–Planck equation of coupled phase oscillators whose frequencies drift.

The public names are listed in ``__init__.pyi``. Each loads on first use, so that importing the
package costs nothing and brings in neither Numba nor matplotlib.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

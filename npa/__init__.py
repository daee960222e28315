"""The Neural Power Amplifier: EEG filters designed from the fitted spectrum.

Names are imported on first use, so `import npa` loads neither torch nor MNE.
"""

import sys

import lazy_loader

from npa.released import Importer

__version__ = "0.1.0"
sys.meta_path.append(Importer())

# __init__.pyi lists the names, for this loader and for editors alike.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

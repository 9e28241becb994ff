"""Structural estimation for trade economists: tables -> fit -> parameters -> counterfactual -> outcome."""

import lazy_loader

from estim.importing import without_collections as _without_collections

__version__ = "0.2.0"

# The public names are listed in __init__.pyi and imported on first use.
_import_name, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = _without_collections()(_import_name)

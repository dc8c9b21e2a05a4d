"""What a person touches: the command line, the workflows behind it, plots and the report."""

import lazy_loader

# The public names are in the stub beside this file, and load on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

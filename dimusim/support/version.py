"""The version of the code, recorded in every file it writes."""

import time

__version__ = "1.2.0"
LOADED_AT = time.time()  # this is the first module that the package imports

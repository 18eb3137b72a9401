#!python
"""The portable wheel's `dibit`. The program itself lies beside the package, where it finds its libraries."""

import os
import sys
from importlib.util import find_spec

package = find_spec("dibit")
if not package or not package.origin:
    sys.exit(f"dibit: the package is not installed for {sys.executable}")
os.execv(os.path.join(os.path.dirname(package.origin), "..", "dibit.scripts", "dibit"), sys.argv)

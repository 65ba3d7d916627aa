"""Spares our own processes needless imports, which would be a third of a small run."""

import importlib
import sys
import warnings
from collections.abc import Sequence

# Whether kernels that are defined from now on run as plain Python, so that numba is never loaded.
interprets_kernels = False


class _Absent:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: object = None) -> None:
        if name in ("pandas", "scipy.linalg"):
            raise ModuleNotFoundError(name)


def skip_optional_imports() -> None:
    """pyarrow looks for pandas, and numba for BLAS, once each. Both do well without."""
    sys.meta_path.insert(0, _Absent)
    try:
        importlib.import_module("pyarrow").array([])
        if not interprets_kernels:
            importlib.import_module("numba.np.arraymath")
    finally:
        sys.meta_path.remove(_Absent)


def interpret_kernels() -> None:
    """For a process with so few agents that compiled kernels would not repay their memory."""
    global interprets_kernels
    interprets_kernels = True
    # The draws overflow on purpose.
    warnings.filterwarnings("ignore", "overflow encountered", RuntimeWarning)

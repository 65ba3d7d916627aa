"""Spares our own processes two needless imports, which would be a third of a small run."""

import importlib
import sys
from collections.abc import Sequence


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
        importlib.import_module("numba.np.arraymath")
    finally:
        sys.meta_path.remove(_Absent)

"""Matrix-free, MPI-parallel solver for space-time modulated metasurfaces.

Names load on first use, so that importing the package starts neither MPI nor PETSc, and the command can set the
thread count before NumPy loads.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__ as __version__

if TYPE_CHECKING:
    from ._api import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        if name in ("design", "plot"):
            return import_module(f"{__name__}.{name}")
        if name == "__all__" or (not name.startswith("_") and name in import_module(f"{__name__}._api").__all__):
            return getattr(import_module(f"{__name__}._api"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__", "design", "plot"]

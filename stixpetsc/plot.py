"""Pictures of a result. They need no display, and neither MPI nor PETSc for a result that was loaded.

Each still is returned as a matplotlib Figure, and is drawn on `ax` if that is given.
"""

from ._results.plots.current import current
from ._results.plots.field import field_animation, field_snapshot
from ._results.plots.history import residual
from ._results.plots.powers import angles, spectrum
from ._results.plots.sheet import layout, waveforms

__all__ = ["angles", "current", "field_animation", "field_snapshot", "layout", "residual", "spectrum", "waveforms"]

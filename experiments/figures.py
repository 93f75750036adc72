"""The plots of `neurosea.figures`, under the name by which studies' scripts know them."""

from neurosea.figures import *  # noqa: F403
from neurosea.figures import __all__ as __all__

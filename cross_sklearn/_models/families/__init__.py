"""The families of models. To add one, write a file with a ``Family``, and list it here."""

from .base import Family
from .gaussian_process.model import fit_gaussian_process
from .smooth import fit_smooth_function

#: What is blended with the low-rank model, wherever that leaves more than white noise. The last
#: family that applies is the blend's default.
FAMILIES: tuple[Family, ...] = (
    fit_gaussian_process,
    fit_smooth_function,
)

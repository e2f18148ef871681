"""The families of models. To add one, write a file with a ``Family``, and list it here."""

from .base import Family
from .gaussian_process.model import fit_gaussian_process

#: The models with many parameters, which are fitted anew to the training entries of each fold.
#: They are blended with the low-rank and the factorial model, unless the first of those suffices.
FAMILIES: tuple[Family, ...] = (fit_gaussian_process,)

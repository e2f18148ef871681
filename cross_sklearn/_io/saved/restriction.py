"""What a saved tensor's entries can be, and where it has none. No Tucker form holds those."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._base.types import Array, Shape
from ..._domains.kinds import Circle, Classes, Domain
from ..._tensor.tucker import TuckerTensor
from ..._tensor.windows import Box


def restriction_to_arrays(domain: Domain, empty: Array | None) -> dict[str, Array]:
    """Return the members for a domain, and for a mask that broadcasts to the tensor."""
    kind = "circle" if isinstance(domain, Circle) else "bounds"
    arrays = {kind: np.array(domain.ends)} if domain != Domain() else {}
    arrays |= {"classes": np.array(domain.members)} if isinstance(domain, Classes) else {}
    return arrays | ({"empty": empty} if empty is not None and empty.any() else {})


@dataclass(frozen=True, eq=False)
class Restricted:
    """A tensor that gives boxes of itself within its domain, and NaN where it is ``empty``."""

    tensor: TuckerTensor
    domain: Domain
    empty: Array
    shape: Shape

    @classmethod
    def of(cls, tensor: TuckerTensor, arrays: Mapping[str, Array]) -> "Restricted":
        """Take the members of an archive, which before version 4 has none of them."""
        domain = Domain(*arrays.get("bounds", ()))
        domain = Circle(*arrays["circle"]) if "circle" in arrays else domain
        domain = Classes.of(arrays["classes"]) if "classes" in arrays else domain
        return cls(tensor, domain, arrays.get("empty", np.array(False)), tensor.shape)

    def __getitem__(self, box: Box) -> Array:
        values = self.domain.project(self.tensor[box])
        values[np.broadcast_to(self.empty, self.shape)[box]] = np.nan
        return values

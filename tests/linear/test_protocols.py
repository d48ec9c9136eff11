"""A map that wraps another must decide, for each optional protocol, whether to pass it on."""

import dis
import inspect

import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose

from splitkit._linear.maps import Assembled, LinearMap, dense, structure
from splitkit._linear.recognition import as_block

PROTOCOLS = {name for name, value in vars(structure).items() if hasattr(value, "__wrapped__")}

# The protocols that each wrapping map leaves to their defaults on purpose.
KINDS = {"is_multiple", "is_diagonal", "is_differences", "has_zero_edges", "is_opaque"}
BLOCKS = {"widths", "block"}
ON_MPI = {"own_entries", "over_blocks"}
STENCILS = {"stencil", "is_local"}
MATRICES = {"entries", "as_matrix"}
SIZES = {"exact_norm", "squared_lengths"}
LEFT_TO_DEFAULT = {
    "Assembled": {*KINDS, *BLOCKS, *ON_MPI, "entries", "exact_norm", "is_local", "resized"},
    "Design": {*KINDS - {"is_opaque"}, *BLOCKS, *ON_MPI, *STENCILS, "entries", "resized"},
    "Product": {*KINDS - {"is_opaque"}, *ON_MPI, *SIZES, "entries", "stencil", "resized"},
    "Row": {*ON_MPI, "is_multiple", "is_diagonal", "is_differences", "stencil", "resized"},
    "Strain": {*KINDS, *BLOCKS, *ON_MPI, "entries", "is_local", "resized"},
    "DistributedMap": {*KINDS, *BLOCKS, *ON_MPI, *STENCILS, *MATRICES, *SIZES, "resized"},
    "BlockMap": {*KINDS, *BLOCKS, *STENCILS, *MATRICES, "resized"},
}
LEFT_TO_DEFAULT["ByStencil"] = PROTOCOLS - {"stencil"}
LEFT_TO_DEFAULT["Selection"] = PROTOCOLS
LEFT_TO_DEFAULT["_Combination"] = PROTOCOLS - {"is_opaque"}
LEFT_TO_DEFAULT |= dict.fromkeys(("Adjoint", "Stack", "Sum"), PROTOCOLS)  # but see their base class
LEFT_TO_DEFAULT["SlabDifferences"] = LEFT_TO_DEFAULT["DistributedDifferences"] = {
    *KINDS - {"is_differences"},
    *BLOCKS,
    *ON_MPI,
    *("entries", "is_local", "resized"),
}


def family(cls=LinearMap):
    return {cls}.union(*map(family, cls.__subclasses__()))


def wrappers(package):
    """The maps of a package whose constructor takes another map."""
    names = [cls.__name__ for cls in family()]
    found = (cls for cls in family() if cls.__module__.startswith(package))
    wrapping = (c for c in found if any(n in str(inspect.signature(c.__init__)) for n in names))
    return sorted(wrapping, key=lambda cls: cls.__name__)


def check_protocols(cls):
    """Each protocol is a member, is set by the constructor, is kept, or is listed above."""
    answered = {*dir(cls), *getattr(cls, "keeps", ())}
    for instruction in dis.get_instructions(cls.__init__):
        answered |= {instruction.argval} if instruction.opname == "STORE_ATTR" else set()
    assert PROTOCOLS - answered == LEFT_TO_DEFAULT.get(cls.__name__), cls.__name__
    assert set(getattr(cls, "keeps", ())) <= PROTOCOLS


@pytest.mark.parametrize("cls", wrappers("splitkit._linear"), ids=lambda cls: cls.__name__)
def test_a_wrapping_map_drops_no_protocol_by_accident(cls):
    check_protocols(cls)


def test_an_assembled_map_answers_for_its_matrix():
    K = pylops.Laplacian((4, 5))
    linear = as_block(K, "K")
    assert Assembled in wrappers("splitkit._linear")
    assert isinstance(linear, Assembled)
    assert structure.entries(linear) is None
    assert_allclose(dense(structure.as_matrix(linear)), K.todense())
    assert_allclose(structure.squared_lengths(linear)[1], np.sum(K.todense() ** 2, axis=0))

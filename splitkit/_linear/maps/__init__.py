"""Linear maps on flat arrays, with what is known about each kind."""

from .base import Action, Identity, LinearMap, Product, compose, is_close, probe
from .explicit import Diagonal, Matrix
from .filters import Blur, Convolution, Differences
from .implicit import Implicit
from .matrices import MatrixLike, Sparse, cheap_product, dense, held, is_small, spectral_norm
from .real import DeclaredReal
from .row import Multiple, Row
from .strain import Strain
from .written import Written

__all__ = [
    "Action",
    "Blur",
    "Convolution",
    "DeclaredReal",
    "Diagonal",
    "Differences",
    "Identity",
    "Implicit",
    "LinearMap",
    "Matrix",
    "MatrixLike",
    "Multiple",
    "Product",
    "Row",
    "Sparse",
    "Strain",
    "Written",
    "cheap_product",
    "compose",
    "dense",
    "held",
    "is_close",
    "is_small",
    "probe",
    "spectral_norm",
]

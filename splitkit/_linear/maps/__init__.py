"""Linear maps on flat arrays, with what is known about each kind."""

from .base import Action, Identity, LinearMap, Product, compose, is_close, probe
from .explicit import Diagonal, Matrix
from .filters import Blur, Convolution, Differences
from .implicit import Implicit
from .matrices import (
    MatrixLike,
    Sparse,
    cheap_product,
    compressed_rows,
    dense,
    held,
    is_small,
    spectral_norm,
)
from .real import DeclaredReal
from .row import Multiple, Row
from .stencil import Stencil, Tap, window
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
    "Stencil",
    "Strain",
    "Tap",
    "Written",
    "cheap_product",
    "compose",
    "compressed_rows",
    "dense",
    "held",
    "is_close",
    "is_small",
    "probe",
    "spectral_norm",
    "window",
]

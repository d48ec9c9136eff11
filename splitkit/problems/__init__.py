"""Ready-made problems. Each returns a `splitkit.Result` and passes the common keywords on."""

from ._game import matrix_game
from ._imaging import denoise_tgv, denoise_tv, inpaint_tv, reconstruct_tv
from ._lasso import lasso
from ._plug_and_play import plug_and_play
from ._program import quadratic_program

__all__ = [
    "denoise_tgv",
    "denoise_tv",
    "inpaint_tv",
    "lasso",
    "matrix_game",
    "plug_and_play",
    "quadratic_program",
    "reconstruct_tv",
]

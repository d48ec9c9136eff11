"""The adjoint of a linear function by automatic differentiation, and its gradients in torch."""

from collections.abc import Callable
from functools import cache
from typing import Any

from .._native import Device

Function = Callable[[Any], Any]


def adjoint_of(forward: Function, like: Any) -> Function:
    """The adjoint of a linear function in torch or JAX, which is its vector-Jacobian product.

    The function is run once, at zero, and its record is kept. So a product costs one backward pass.
    """
    record = cache(lambda: (_in_jax if Device.of(like).is_jax else _in_torch)(forward, like))
    return lambda y: record()(y)


def _in_jax(forward: Function, like: Any) -> Function:
    import jax

    _, transpose = jax.vjp(forward, like)
    # JAX gives the transpose, and not the adjoint, of a complex map.
    return jax.jit(lambda y: transpose(y.conj())[0].conj())


def _in_torch(forward: Function, like: Any) -> Function:
    import torch

    try:  # this way also takes a torch.autograd.Function in the old style
        with torch.inference_mode(False), torch.enable_grad():
            x = torch.zeros(like.shape, dtype=like.dtype, device=like.device, requires_grad=True)
            image = forward(x.clone())
    except RuntimeError:  # this one also takes tensors that were made under inference_mode
        if not torch.is_inference_mode_enabled():
            raise
        transpose = torch.func.vjp(forward, like)[1]
        return lambda y: transpose(y)[0]
    if not image.requires_grad:
        raise TypeError(
            "torch cannot differentiate the forward function of a linear_operator, which may "
            "detach x or go through NumPy; pass its adjoint too"
        )

    def adjoint(y: Any) -> Any:
        with torch.inference_mode(False):
            return torch.autograd.grad(image, x, y, retain_graph=True)[0]

    return adjoint


def with_gradients(forward: Function, adjoint: Function, like: Any) -> tuple[Function, Function]:
    """The same two functions of tensors, which torch can differentiate however they are written.

    With respect to the vector, each is the other's derivative. With respect to any parameters of K,
    both derivatives come from the forward function, so a user's adjoint need not depend on them.
    """
    import torch

    class Product(torch.autograd.Function):
        @staticmethod
        def forward(context: Any, x: Any, function: Function, other: Function) -> Any:
            context.functions, context.is_real = (other, function), not x.is_complex()
            return function(x.clone()).clone()

        @staticmethod
        def backward(context: Any, y: Any) -> Any:
            image = Product.apply(y.resolve_conj(), *context.functions)
            return image.real if context.is_real else image, None, None

    def of_adjoint(y: Any) -> Any:
        x = torch.zeros_like(like)
        if not forward(x.clone()).requires_grad:
            return x
        image = torch.autograd.grad(forward(x.requires_grad_().clone()), x, y, create_graph=True)[0]
        if not image.requires_grad:
            raise RuntimeError(
                "K has parameters that require gradients, but torch cannot differentiate its "
                "backward pass; write K with torch's own functions, or detach the parameters"
            )
        return image

    def recorded(function: Function, other: Function, of_parameters: Function) -> Function:
        def product(x: Any) -> Any:
            if not torch.is_grad_enabled():
                return function(x)
            image, own = Product.apply(x, function, other), of_parameters(x.detach().clone())
            return image + (own - own.detach()).reshape(image.shape) if own.requires_grad else image

        return product

    return recorded(forward, adjoint, forward), recorded(adjoint, forward, of_adjoint)

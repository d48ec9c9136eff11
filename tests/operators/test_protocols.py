"""No optional protocol of operators can be dropped or misspelt without a test failing."""

import ast
import dataclasses
import importlib
import importlib.util
import pkgutil
from pathlib import Path

import numpy as np
import pytest

import splitkit
from splitkit import _operators
from splitkit._linear.maps import Matrix
from splitkit._operators import traits
from splitkit._operators.base import Operator
from splitkit._operators.black_box import Revalued
from splitkit._operators.blocks import Blocks, Joint
from splitkit._operators.norms import Envelope
from splitkit._operators.recognition.calls import _Unfitted
from splitkit._operators.separable import Separable
from splitkit._operators.sums import TightFrame
from splitkit._operators.transformed import Transformed
from splitkit._operators.wrappers import Domain, Inverse, Wrapper
from splitkit._space import Space

ROOT = Path(splitkit.__file__).parent
SOURCES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): ast.parse(path.read_bytes())
    for path in ROOT.rglob("*.py")
}
for module in pkgutil.walk_packages(_operators.__path__, f"{_operators.__name__}."):
    importlib.import_module(module.name)

# A protocol of operators may be declared in any module. Its first argument is an `Operator`.
PROTOCOLS = {
    node.name
    for tree in SOURCES.values()
    for node in tree.body
    if isinstance(node, ast.FunctionDef)
    and "optional" in map(ast.unparse, node.decorator_list)
    and ast.unparse(node.args.args[0].annotation) == "Operator"
}

NORM = Separable(slope=1.0)
# For each wrapper an example, and the protocols that it leaves to their defaults on purpose.
LEFT_TO_DEFAULT = [
    (
        Inverse(NORM),
        "as_affine as_separable conic_form conjugate_reformulation domain dual_slack gradient "
        "grows_with_sizes has_norm is_bounded is_constraint is_norm is_quadratic is_smooth "
        "is_symmetric lower_bound matrix_order minimisers normal onto_domain plus scaled "
        "simplex_radius slope_at smoothness substituted",
    ),
    (
        Domain(NORM),
        "allowed_steps as_affine as_separable conic_form conjugate conjugate_reformulation domain "
        "dual_domain_scaling dual_slack gradient grows_with_sizes has_norm inverted is_bounded "
        "is_constraint is_finite is_polyhedral is_quadratic is_smooth is_symmetric log_weights "
        "lower_bound matrix_order minimisers normal onto_domain plus recession reformulation "
        "scaled simplex_radius slope_at smoothness substituted",
    ),
    (
        Envelope(NORM, 1.0),
        "allowed_steps as_affine as_separable conjugate_reformulation domain domain_scaling "
        "domain_support has_norm inverted is_bounded is_constraint is_polyhedral is_quadratic "
        "lower_bound matrix_order minimisers normal onto_domain plus scaled simplex_radius "
        "slope_at substituted",
    ),
    (
        Transformed(NORM),
        "as_separable conjugate_reformulation has_norm inverted is_bounded is_constraint "
        "is_quadratic lower_bound plus scaled simplex_radius substituted",
    ),
    (
        Revalued(NORM, evaluate=abs),
        "as_separable conic_form conjugate conjugate_reformulation domain dual_domain_scaling "
        "has_norm inverted is_bounded is_quadratic lower_bound plus reformulation scaled "
        "simplex_radius substituted",
    ),
    (
        _Unfitted(NORM, None, None, NORM),
        "allowed_steps as_affine as_separable conic_form conjugate conjugate_reformulation domain "
        "domain_scaling domain_support dual_domain_scaling dual_slack gradient grows_with_sizes "
        "has_norm inverted is_bounded is_finite is_polyhedral is_quadratic is_symmetric "
        "lower_bound matrix_order minimisers normal onto_domain plus recession reformulation "
        "scaled simplex_radius slope_at smoothness substituted typical_scales value",
    ),
    (
        TightFrame(NORM, Matrix(np.eye(2)), 1.0),
        "allowed_steps as_affine as_separable conjugate_reformulation domain domain_support "
        "dual_slack grows_with_sizes has_norm inverted is_bounded is_constraint is_finite "
        "is_local is_polyhedral is_quadratic is_symmetric lower_bound matrix_order minimisers "
        "onto_domain plus recession reformulation scaled simplex_radius slope_at smoothness "
        "stacked_fields substituted",
    ),
    (
        Blocks([NORM], [slice(0, 2)], [2]),
        "as_affine as_separable conjugate_reformulation domain dual_slack grows_with_sizes "
        "inverted is_bounded is_constraint is_finite is_norm is_polyhedral is_quadratic "
        "is_symmetric lower_bound matrix_order minimisers plus scaled simplex_radius smoothness "
        "stacked_fields substituted",
    ),
    (
        Joint([NORM], Space((2,), float)),
        "as_affine conjugate_reformulation dual_slack grows_with_sizes inverted is_bounded "
        "is_constraint is_norm is_quadratic is_symmetric matrix_order minimisers plus scaled "
        "simplex_radius smoothness stacked_fields substituted",
    ),
]
EXAMPLES = {type(example): example for example, _ in LEFT_TO_DEFAULT}


def subclasses(kind):
    """The subclasses in `_operators`, at any depth. Others exist only once a test imports them."""
    direct = [own for own in kind.__subclasses__() if _operators.__name__ in own.__module__]
    return {*direct, *(own for parent in direct for own in subclasses(parent))}


def test_every_wrapper_is_listed():
    assert subclasses(Wrapper) | subclasses(Blocks) | {Blocks} == set(EXAMPLES)


@pytest.mark.parametrize(
    ("wrapper", "left"), LEFT_TO_DEFAULT, ids=[kind.__name__ for kind in EXAMPLES]
)
def test_a_wrapper_defines_keeps_or_leaves_each_protocol(wrapper, left):
    defined, kept = PROTOCOLS & set(dir(wrapper)), set(getattr(wrapper, "keeps", ()))
    assert kept <= PROTOCOLS
    assert PROTOCOLS - defined - kept == set(left.split())


def test_a_kept_protocol_reaches_the_base():
    box, x = Separable(lower=-1.0, upper=2.0), np.array([3.0, -3.0])
    revalued = Revalued(box, evaluate=lambda x: 7.0)
    assert traits.is_constraint(revalued)
    assert traits.domain_support(revalued, x)[1] == 9
    assert (traits.value(revalued, x), traits.conjugate(revalued, x)) == (7, None)


def unread_members(kind):
    """The public members that are not core, not a protocol, not a field, and never read."""
    read = {
        node.attr
        for tree in SOURCES.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Load)
    }
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    known = {*dir(Operator), *PROTOCOLS, *read, *(field.name for field in fields)}
    members = {*vars(kind), *vars(EXAMPLES.get(kind, kind))}
    return {name for name in members - known if not name.startswith("_")}


def test_no_protocol_is_misspelt():
    assert not {kind: names for kind in subclasses(Operator) if (names := unread_members(kind))}


def test_a_misspelt_protocol_would_be_found():
    class Careless(Separable):
        is_polyhedrial = True

        def conjugated(self, u):
            return 0.0

    assert unread_members(Careless) == {"is_polyhedrial", "conjugated"}


def test_a_conjugate_comes_with_its_domain():
    """Without it, a conjugate counts as finite everywhere, and the gap could be false."""
    exempt = {
        "Affine",
        "RelativeEntropy",
        "_LeastSquares",
    }  # these know a conjugate only if it is finite everywhere
    lacking = {
        kind.__name__
        for kind in subclasses(Operator)
        if hasattr(kind, "conjugate")
        and not hasattr(kind, "dual_domain_scaling")
        and "dual_domain_scaling" not in getattr(kind, "keeps", ())
    }
    assert lacking <= exempt

"""Why a run ends, in words that say what to do next."""

from typing import NamedTuple

from .._certificate.proofs import descent_ray, separating_direction
from .._certificate.verdict import Certificate
from .._problem.state import Drift
from .monitors import Growth, Plateau, Suspicion, divergence_cause, precision_advice
from .result import Status
from .run import Run


class Ending(NamedTuple):
    """Why the loop stopped."""

    status: Status
    message: str
    proof: object = None


CONVERGED = Ending(Status.CONVERGED, "Converged: both residuals are within tol.")


def stopped_by(agent: str) -> Ending:
    """The ending that the user asked for."""
    return Ending(Status.STOPPED, f"Stopped by {agent}; pass resume=result to go on.")


def reached(limit: str, value: float) -> Ending:
    """The ending at a limit."""
    remedy = "raise it, loosen tol, or pass resume=result to go on"
    return Ending(Status.LIMIT, f"Reached {limit}={value:g}; {remedy}.")


def not_finite(run: Run) -> Ending:
    """The ending at NaN or infinity."""
    return Ending(Status.DIVERGED, f"The iterates are not finite: {divergence_cause(run.problem)}.")


def trouble(run: Run, certificate: Certificate) -> Ending | None:
    """An ending if more steps are pointless."""
    problem, state = run.problem, run.state
    if state.proposal:  # it says nothing of the method's own iterates
        drift = state.output.drift
        return _proved(run, drift[1], drift) if drift else None
    if state.find(Growth).is_diverging(problem, state, certificate):
        cause = divergence_cause(problem)
        return Ending(Status.DIVERGED, f"The iterates diverge: probably {cause}.")
    if ending := _proved(run, *state.find(Suspicion).drifts(problem, state, certificate.residuals)):
        return ending
    if state.find(Plateau).is_at_precision(state, certificate):
        advice = precision_advice(problem, certificate.residuals.relative)
        return Ending(Status.LIMIT, f"Stalled at rounding error: {advice}.")
    return None


def _proved(run: Run, y: Drift | None, both: tuple[Drift, Drift] | None) -> Ending | None:
    """An ending with a proof: of infeasibility from the drift of y, or a ray from both drifts."""
    problem, step, model = run.problem, run.state.output, run.model
    if y and (d := separating_direction(problem, y, step.w)) is not None:
        proof = model.gather([term.multiplier(d) for term in model.user_terms])
        advice = "the large entries of result.certificate mark the constraints in conflict"
        return Ending(Status.INFEASIBLE, f"The problem is infeasible; {advice}.", proof)
    if both and (d := descent_ray(problem, *both, step.p)) is not None:
        message = (
            "The objective is unbounded: from the feasible result.x it falls without end along "
            "result.certificate; add a bound or a penalty."
            if all(operator.is_gradient for operator in problem.operators())
            else "There is no solution: at every feasible x the operators push on along "
            "result.certificate; add a bound."
        )
        return Ending(Status.UNBOUNDED, message, problem.space.export(d))
    return None

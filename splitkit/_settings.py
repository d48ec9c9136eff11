"""Every tuned number, with what it does and why.

The numbers of a named method are part of its definition, so they must not change. Those of `Auto`,
its finishers, L-BFGS and the `schedule_` fields may, if the benchmarks allow.
"""

import math
from dataclasses import dataclass
from math import inf


@dataclass(frozen=True)
class LoopSettings:
    """When the loop checks and gives up. `benchmarks.disguises` holds the statuses to the truth."""

    # Steps between checks, at first and at most. A check costs a few steps.
    check_interval: int = 10
    longest_check_interval: int = 100
    # The interval grows by its first length after so many steps, so a run ends at most 5% late.
    check_growth: int = 200
    # Beside compiled steps, the gap for `gap_tol` is found only when this power of the residual's
    # fall says that it may pass,
    gap_order: float = 1.4
    # and whenever the run has grown by this factor, in case the residual misleads.
    gap_spacing: float = 3.0
    first_gap: int = 40  # the step from which that growth is first counted
    # Steps after which Kv is computed afresh, since its recursion gathers rounding error.
    refresh: int = 200
    # Growth of the error that counts as divergence: at fixed steps, and over a whole run.
    # An admissible method cannot come anywhere near either.
    growth_at_fixed_steps: float = 1e5
    growth: float = 1e13
    # A run has stalled at rounding error if its error is within this factor of that error,
    noise_band: float = 10.0
    # and its residuals have not fallen to this part of their best
    progress: float = 0.8
    # for so many steps, or for this part of the run if that is more.
    patience: int = 300
    patience_share: float = 1 / 3
    # Stalls after which the run ends. By then `Auto` has had two chances to change its method.
    most_stalls: int = 4
    # A proof that there is no solution is sought each time that the run has grown by this factor,
    proof_spacing: float = 1.25
    # or by this one under a method that spares a costly K, since a search takes several products,
    costly_proof_spacing: float = 4.0
    # if a squared residual has kept this much of itself since the last time.
    stagnant: float = 0.25
    # Seconds in compiled code before Python looks at the clock and at Ctrl-C.
    longest_call: float = 0.4
    # Seconds before a progress bar appears that nobody asked for.
    bar_delay: float = 3.0
    # The wait between checkpoints: at least so many seconds, and so many times as long as the last
    # write took, so that writing takes about 3% of a run.
    checkpoint_wait: float = 0.1
    checkpoint_wait_per_write: float = 30


@dataclass(frozen=True)
class SetUpSettings:
    """The numbers with which a problem is read, checked and scaled."""

    # Sizes that differ by this factor, with none in between, belong to different clusters.
    cluster_gap: float = 1e4
    # Entries that are sampled for a typical size, so that sorting them costs little.
    sample: int = 2048
    # The largest data that are accepted, in single and in double precision. Squares of larger ones
    # leave no room to sum them.
    largest_single: float = 1e16
    largest_double: float = 1e100
    # A float32 sum of products on a device is redone in other units if the least normal number is
    # more than this part of it, since many of its terms may then have underflowed.
    headroom: float = 1e-12
    # The part of its move by which a user's iterative projection may plausibly be off.
    inexact_projection: float = 1e-2
    # Entries of x and y from which a compiled step on a grid costs about as much as a copy.
    large_grid: int = 1 << 13
    # Random probes with up to this many entries are cached, which takes at most 2 MB in all.
    kept_random: int = 1 << 12
    # In a weighted projection, the least step over the largest. It need only be positive.
    least_step: float = 1e-100
    # Entries of x and y up to which stencils are written out as matrices, to equilibrate them.
    largest_written: int = 1 << 22
    # Ruiz's scaling ends after so many passes, or at one that changes no factor by more than this.
    ruiz_passes: int = 10
    ruiz_settled: float = 1.2
    # A row or column this far below the largest counts as empty; its step could not be squared.
    empty: float = 1e-50
    # The relative margin on a norm that was computed from a matrix, for its rounding error.
    norm_margin: float = 1e-6
    # The least norm of a centred game, over its largest entry. Longer steps would cost precision.
    least_centred_norm: float = 1e-3


@dataclass(frozen=True)
class DifferenceSettings:
    """The numbers in finite differences of C. `benchmarks.evaluations` counts what they cost."""

    # A move that leaves the domain of C is divided by this, up to so many times.
    shortening: float = 30
    trials: int = 12
    # A column of the Jacobian moves its entry by this many times √ε of its size.
    move: float = 10.0
    # If rounding drowns the change, the move is lengthened by this factor, up to so many times,
    lengthening: float = 1e3
    rounds: int = 4
    # but to no more than this part of the largest entry.
    longest_move: float = 1e-3


LOOP, SET_UP, DIFFERENCES = LoopSettings(), SetUpSettings(), DifferenceSettings()


@dataclass(frozen=True)
class CertificateSettings:
    """The numbers in the stopping tests. `benchmarks.disguises` holds them to the promise."""

    promise: float = 100  # success promises the objective and each row to this many times tol
    estimate: float = 10  # the same for an estimated error, stricter as it is only of first order
    cancelled: float = 1e-2  # of its terms: the least scale of a sum, so that it has one at zero
    small: float = 0.1  # of a typical row or column: the scale of one that tends to zero
    significant: float = 0.1  # of a datum: an error so large could hide that there is no solution
    far: float = 100  # a bound so many times the size of x makes the gap uninformative
    rounding: float = 4  # the rounding error of one product and sum, in machine epsilons
    # The relative error at which an iteration stalls in double precision. Rounding errors add up
    # at random, to √100000·ε over the default number of steps. Single precision cannot spare so
    # many digits, and is held to the 32ε of a few operations.
    noise_floor: float = 1e-13
    # A datum this far below an ordinary one is a rounded zero. Public LPs and QPs hold 2e-13.
    rounded_zero: float = 1e-12
    # The relative move in a finite difference of an operator. A longer one would come too near
    # the pole of a logarithm, and a far shorter one would take a jump for a huge curvature.
    long_move: float = 0.25
    # Random products that estimate |K||x|. Four are all ten times too small once in 10,000 times.
    probes: int = 4
    curvature_probes: int = 2  # finite differences per curvature; fewer, as each is costlier
    default_tol: float = 1e-6  # the tol for which the residuals of a run with tol=0 are reported


@dataclass(frozen=True)
class DualPointSettings:
    """The numbers in the search for a dual feasible point. None can make a gap invalid."""

    sum_rounding: float = 4  # the error of the dual value, in machine epsilons of its terms
    active: float = 10  # a dual constraint may bind if its slack is below so many residuals
    projected_excess: float = 1e-3  # of |yᵢ|: a move beyond its slack, which scaling y undoes
    increased_excess: float = 0.1  # the same where y is increased, as zero counts leave no slack
    uniform_divisor: float = 3  # the mean violation over this is added, so that every entry rises
    regularisation: float = 1e-13  # of the unit Gram matrix, so that columns may be dependent
    refinements: int = 6  # steps of iterative refinement, which undo the regularisation
    dense_share: float = 0.25  # of the rows; with so many dense ones, sparse storage does not pay
    sparse_cost: float = 10  # of an operation in a sparse product, in dense operations
    # The dual residual of a solved linear or quadratic program counts as rounding error if each
    # entry is below this part of its terms. Its effect on the gap is added, `safety` times over.
    exact: float = 1e-9
    safety: float = 10
    by_svd: bool = False  # slower than the normal equations, but serves nearly dependent columns
    # The limits of the projection. They are low, since it may be needed at every check.
    max_columns: float = 500  # of K, which is the order of the Gram matrix
    max_flops: float = 4e9  # to form the Gram matrix, or the SVD
    max_probes: float = 20  # products that find columns of a matrix-free K, as many as ten steps
    max_entries: int = 1 << 24  # in columns that must be written out in full
    few_columns: int = 4  # are written out at any length, as they take no more than the iterates


@dataclass(frozen=True)
class FarkasSettings:
    """The numbers in the proofs that there is no solution. `benchmarks.disguises` tests them."""

    cutoffs: tuple[float, ...] = (1e-3, 1e-6, 1e-9, 1e-12)  # smaller entries may be transients
    accuracy: float = 1e-12  # to which each entry must satisfy its condition, near rounding error
    curved_accuracy: float = 1e-9  # the same for Clarabel's direction on a curved cone
    accuracy_in_eps: float = 30  # the least such tolerance, which holds in single precision
    margin: float = 1e-9  # of its terms: the sum must be so far below zero to be no accident
    safety: float = 100  # the margin is so far above the accuracy, and CG aims so far below it
    probes: int = 3  # random products that estimate the size of each entry of the image
    near_zero: float = 1e-3  # of that size: a smaller entry is taken for an active constraint
    refinable: float = 1e-2  # a direction with a larger relative violation is not worth refining
    rounds: int = 4  # of testing and refining, since the active constraints may change
    max_cg_steps: int = 300  # in one refinement, which bounds its cost
    review_every: int = 15  # CG steps between tests of progress, so that a slow run ends early
    progress: float = 10  # the factor by which the squared residual must fall between two tests
    max_orthogonalised: int = 30_000  # entries of a direction whose whole CG basis fits in memory
    cancelled: float = 1e-6  # an entry that CG shrinks by this factor is meant to be zero


CERTIFICATE = CertificateSettings()
DUAL_POINT = DualPointSettings()
# `lasso` tries once more after the run, so it can afford a few seconds.
LASSO_DUAL_POINT = DualPointSettings(
    by_svd=True, max_columns=inf, max_flops=8e10, max_probes=inf, max_entries=1 << 26
)
FARKAS = FarkasSettings()


@dataclass(frozen=True)
class AutoSettings:
    """How `Auto` chooses and changes its strategy. The rules were chosen on `benchmarks.auto`."""

    # Up to this many entries in x and y, denoising is too short to need a strategy of its own.
    tiny: int = 1_000
    # Up to this many entries, a pass over a long history costs no more than a call of NumPy.
    free_history: int = 2_000
    # Up to this many entries, a long history is cheap beside the steps.
    small: int = 30_000
    # g counts as strongly convex if its least weight is this fraction of its mean weight.
    even_convexity: float = 0.1
    # The relaxation of PDHG under Anderson. Slow error components fall fastest near 2.
    rho: float = 1.95
    # The relaxation of accelerated PDHG, whose own schedule damps the oscillation.
    accelerated_rho: float = 1.99
    # The relaxation of ADMM. It must stay below 2, where the step is no longer averaged.
    admm_rho: float = 1.8
    # Anderson's depth and interval on a small problem, where extrapolating often is cheap.
    anderson_small: tuple[int, int] = (20, 5)
    # Anderson's depth and interval on a large problem, where its history is costly to read.
    anderson_large: tuple[int, int] = (10, 10)
    # Anderson's depth and interval where a compiled step costs about as much as a copy.
    anderson_compiled: tuple[int, int] = (10, 50)
    # The memory and inner steps of L-BFGS where its history is free.
    lbfgs_small: tuple[int, int] = (15, 20)
    # The memory and inner steps of L-BFGS elsewhere, where each inner step reads the history.
    lbfgs_large: tuple[int, int] = (6, 8)
    # The steps that a run is expected to take, before any rate has been measured.
    expected_steps: int = 600
    # Anderson gets this many steps on a linear program, after which Halpern is the better bet.
    polyhedral_trial: int = 200
    # The first step at which a strategy may be found to have stalled.
    first_review: int = 500
    # A run changes strategy only so often, so that the last one's convergence theorem applies.
    most_switches: int = 20
    # The rate is measured anew at step a·n + b, if it was last measured at step n.
    rate_window: tuple[float, int] = (1.5, 10)
    # The steps still needed are estimated as those that gain this many digits.
    digits: int = 3
    # That estimate is at most this many times the steps so far, since an early rate misleads.
    horizon: int = 8
    # A proposal with larger relative residuals is no better a start than any other point.
    useful_residual: float = 0.1
    # ADMM has exploded once its error is this many times the least error of the run.
    explosion: float = 1e12
    # The EM steps that estimate a Poisson image's brightness; enough to tell bright from dark.
    em_steps: int = 5
    # The least brightness, relative to the largest. A shorter step would not leave the start.
    darkest: float = 1e-3
    # A flat x whose size is the square of at least this may well be an image, so it is warned of.
    least_image_side: int = 32
    # The default tol of the imaging problems, far below what an eye or an 8-bit file resolves.
    imaging_tol: float = 1e-4
    # The least tol that a reconstruction in single precision reaches with something to spare.
    single_tol: float = 1e-5


@dataclass(frozen=True)
class CostModelSettings:
    """Rough costs in flops, of about a nanosecond each, by which `Auto` weighs its options."""

    # The seconds of a flop, by which a factorisation is held against the time limit.
    flop: float = 1e-9
    # The overhead of one NumPy call.
    call: float = 1e3
    # The calls, and the passes over x and y, of one first-order step in NumPy.
    numpy_step: tuple[int, int] = (40, 10)
    # The calls, and the passes over x and y, of one compiled step.
    compiled_step: tuple[int, int] = (10, 2)
    # The steps, factorisations and calls per step of a typical run of ADMM.
    admm: tuple[int, int, int] = (500, 15, 80)
    # The steps, solves per step and calls per step of a typical interior-point run.
    interior_point: tuple[int, int, int] = (20, 4, 350)
    # The same for Clarabel. Its calls stand for building the program, and for the cones.
    conic: tuple[int, int, int] = (20, 10, 350)
    # The calls, and the flops for each n³, of the prox of a function of n × n matrices.
    eigendecomposition: tuple[int, float] = (40, 1.0)
    # The steps of a typical Josephy-Newton run, and the calls that solve one linearised problem.
    josephy_newton: tuple[int, int] = (6, 4000)
    # A step that evaluates C costs this many plain steps, plus this many flops per entry of C′.
    forward_step: tuple[int, int] = (4, 10)
    # The copies of x and y that the method for a costly K and an interior-point run keep.
    probed_metric_copies: int = 4
    interior_point_copies: int = 40
    # The copies of the stored entries of K that equilibration or a finisher makes.
    matrix_copies: int = 4


@dataclass(frozen=True)
class InteriorPointSettings:
    """The interior-point method. `benchmarks.programs` and `benchmarks.disguises` measure it."""

    # Below this relative error a point is worth a check, if convergence has slowed.
    loose: float = 1e-4
    # Below this relative error every point is worth a check.
    tight: float = 1e-7
    # Below this relative error the problem is taken to be feasible, so no proof is sought.
    feasible: float = 1e-8
    # Below this relative error rounding takes over. The linear solves are refined to it too.
    exact: float = 1e-9
    # Below this relative error the active set is clear enough for polishing.
    polish_below: float = 1e-6
    # A polished point with this relative error is kept even if the iterate's is smaller.
    polish_floor: float = 1e-12
    # Convergence has slowed if a step divides the error by less than this.
    fast_rate: float = 3
    # A step makes progress if it brings an error below this fraction of its least value.
    progress: float = 0.9
    # A run ends after this many steps without progress.
    patience: int = 12
    # Near rounding error more steps soon spoil the point, so each idle one counts this often.
    idle_when_exact: int = 4
    # At every so many idle steps, the last move is tested as a proof that there is no solution.
    proof_interval: int = 2
    # The most steps of one run. A sound one takes a few dozen.
    most_steps: int = 200
    # A gap that has grown by this factor shows that there is no central path to follow.
    gap_growth: float = 1e6
    # The fraction of the way to the boundary that a step goes, so that the point stays interior.
    to_boundary: float = 0.995
    # The most of Gondzio's correctors in a step. Each costs a solve.
    correctors: int = 2
    # A step of this length or more needs no corrector.
    long_step: float = 0.5
    # A corrector aims at the step length a·α + b, where α is the present one.
    aspiration: tuple[float, float] = (2, 0.1)
    # A corrector moves each complementarity product to within this factor of μ.
    centrality: float = 10
    # A corrector is kept if it lengthens the step by this factor.
    corrector_gain: float = 1.05
    # In polishing, the member of a pair that should vanish is this fraction of the other.
    vanishing: float = 1e-7
    # A bound or a cost this many times the typical one stands for infinity, and sets no scale.
    outlier: float = 1e5
    # Values that tend to zero are measured against this fraction of the size of the data.
    least_scale: float = 1e-4
    # The start is shifted by this many times its worst violation, as Mehrotra's is.
    start_shift: float = 1.5
    # No complementarity product starts at more than this many times the typical one.
    start_spread: float = 100
    # The start is probed with this fraction of its penalty, to reveal H's small eigenvalues.
    weak_penalty: float = 1e-4
    # A second start is this many times the largest values met, since small ones can jam.
    large_start: float = 10
    # The first of these regularisations that allows factors without pivoting is used.
    regularisations: tuple[float, ...] = (1e-10, 1e-8, 1e-6)
    # The most steps of iterative refinement, which removes the effect of the regularisation.
    refinements: int = 6
    # From a warm start, the active set is expected to take so many guesses, and may take so many.
    # The second is below the steps of an interior-point run, each of which costs several solves.
    expected_guesses: int = 4
    most_guesses: int = 12
    # Passes of Ruiz's scaling. It need only be rough.
    ruiz_passes: int = 6


@dataclass(frozen=True)
class ConicSettings:
    """Clarabel as a finisher. `benchmarks.programs` measures it on SDPLIB and CBLIB."""

    # So many first-order steps go before it. They solve an easy problem, and measure their rate.
    first_step: int = 30
    # With more entries of x and y than this, the steps must first have cost so many flops for each.
    # That is dozens of times the cost of building the program, which an image would not repay.
    small: int = 3_000
    work_first: float = 1e5
    # Its tolerances. A point near the boundary of a cone is far less accurate than they say.
    tol: float = 1e-11
    # The part of the way to the boundary that a step goes. Nearer the central path, the point and
    # its multiplier have more nearly the same eigenvectors, which the certificate needs.
    to_boundary: float = 0.85
    # A second run skips the chordal decomposition, which can lose accuracy, unless its steps would
    # then cost this many times as much.
    undecomposed_cost: float = 10
    # A dense block of m rows costs m³/speedup flops to factorise, and so many for each entry.
    dense_speedup: float = 30
    block_entry: float = 20
    # The bytes for each of its entries, in the matrix, its permuted copy and the factors.
    block_bytes: float = 40
    # The step that tests a proposal is a ratio of two norms, either of which may be zero at a
    # solution. So each squared norm is raised by this fraction of that of the whole x or y.
    floor: float = 1e-6


@dataclass(frozen=True)
class JosephyNewtonSettings:
    """The Josephy-Newton method. `benchmarks.evaluations` measures it."""

    # The most unknowns, since the Jacobian is dense.
    largest: int = 1500
    # Each failed attempt multiplies the estimated cost of the next by this.
    backoff: float = 4
    # The most steps of an attempt, each of which costs a Jacobian.
    most_steps: int = 100
    # A full step makes progress if its error is below this fraction of the least so far.
    progress: float = 0.9
    # An attempt ends after this many full steps without progress.
    patience: int = 8
    # These ridges, relative to each row of the Jacobian, are tried until a solve succeeds.
    ridges: tuple[float, ...] = (1e-9, 1e-6, 1e-3, 1.0)
    # Where C is flat, a step moves at most about this many times the largest entry of x.
    trust_radius: float = 100
    # The line search tries these step lengths, longest first, since each costs an evaluation.
    lengths: tuple[float, ...] = (1.0, 0.9, *(0.5**n for n in range(1, 40)))
    # A length is accepted if the linearisation's error is this fraction of the predicted change.
    model_error: float = 0.7
    # It is also accepted if the curvature is at most this many times the predicted one.
    curvature_ratio: float = 1.6
    # Passes of Ruiz's scaling, which finds the size of each row of the Jacobian.
    ruiz_passes: int = 10
    # The ADMM steps on one linearised problem. Each solve starts where the last one ended.
    admm_steps: int = 300


@dataclass(frozen=True)
class ActiveSetSettings:
    """The working set of the LASSO, and pivoting for games. `benchmarks.speed` measures them."""

    # This many columns may enter in a step, or as many as are in use if that is more.
    entering: int = 100
    # Beyond this many columns, coordinate descent is quicker than exact solves.
    largest_gram: int = 1000
    # It is also quicker, until it stalls, for n sparse columns with under n³/this entries.
    solve_speedup: float = 2000
    # The most exact solves for one working set, since the guess of the signs can cycle.
    most_solves: int = 25
    # The most Newton steps on one support, for groups and bounds. Near a solution three suffice.
    newton_steps: int = 5
    # A smooth fit's curvature comes from a difference of its gradient, over this part of Kx,
    difference: float = 1e-5
    # and is at least this part of its mean, as where a Huber loss is linear.
    least_curvature: float = 1e-3
    # A Newton step on such a fit is halved at most so many times, until the objective falls.
    halvings: int = 30
    # Exact solves suffice if their KKT error is this fraction of that outside the set.
    solve_accuracy: float = 1e-2
    # They also suffice if it is this fraction of the largest gradient entry.
    solve_floor: float = 1e-10
    # The passes of coordinate descent in a step. They grow while it stalls.
    passes: int = 30
    # The passes end at this fraction of the KKT error outside the set, which is soon to change.
    descent_accuracy: float = 0.03
    # A KKT error of this fraction of the largest gradient entry is worth a check.
    loose: float = 1e-4
    # A KKT error of this fraction of the largest gradient entry is rounding, and ends the run.
    exact: float = 1e-13
    # A step makes progress if it halves the error, or if the support grows by this factor.
    support_growth: float = 1.1
    # An attempt ends after this many steps without progress.
    patience: int = 6
    # Pivoting waits for a gap of this fraction of the payoffs' deviation, to guess the support.
    settled: float = 0.1
    # With up to this many payoffs it does not wait, as a pivot costs far less than a step.
    small_game: int = 1 << 15
    # The largest support for pivoting, whose tableau is dense.
    largest_support: int = 2000
    # Small games get this many spare strategies and pivots, beyond those in proportion.
    spare: int = 10
    # A tableau entry below this counts as zero. The payoffs are scaled to lie in [1, 2].
    pivot_zero: float = 1e-11


AUTO = AutoSettings()
COST_MODEL = CostModelSettings()
INTERIOR_POINT = InteriorPointSettings()
CONIC = ConicSettings()
JOSEPHY_NEWTON = JosephyNewtonSettings()
ACTIVE_SET = ActiveSetSettings()


@dataclass(frozen=True)
class StepSizeSettings:
    """The numbers by which step sizes are chosen, checked and balanced.

    Those for balancing are among `Auto`'s rules, which were chosen on `benchmarks.suite`.
    """

    # Omitted steps take this part of their limit, since convergence needs a strict inequality.
    fraction: float = 0.99
    # Where τβ has a limit of its own, an omitted τ takes at most this part of it.
    smooth_fraction: float = 0.95
    # Steps that were computed to lie on the limit may be off by this relative rounding error.
    rounding: float = 1e-12
    # A longer list of steps is always one for each entry, and never one for each term.
    longest_list: int = 10_000
    # The σ of a problem with no term in K. It is so small that τ is limited by β alone.
    negligible_sigma: float = 1e-30
    # A datum this many times the typical one is a penalty or has other units, and sets no step.
    outlier: float = 1e4
    # Balancing changes a step by at most this factor at a time, since a distance may be zero.
    max_change: float = 10.0
    # `Balanced` skips a change by less than this factor, which would cost Anderson its history.
    min_change: float = 1.5
    # `Balanced` stops after this many changes, so that the theory for fixed steps applies.
    max_changes: int = 500
    # A dual step stays within this factor of its first value, so it cannot vanish or overflow.
    max_range: float = 1e10
    # The ratio of the scales of two unknowns stays within this factor of its first value.
    max_scale_range: float = 1e6
    # A residual this many times the other blocks a change of the steps that would raise it.
    residual_ratio: float = 30.0
    # It blocks only so many changes in a row, since an offset in the data can keep it large.
    max_blocked: int = 3
    # A distance is at least so many rounding errors, or a variable at rest would lose its step.
    min_distance: float = 100
    # While that floor is below this part of a squared distance, it need not be found by entry.
    negligible_floor: float = 1e-4
    # ADMM and SPDHG balance their steps whenever the run has grown by this factor.
    spacing: float = 1.3


@dataclass(frozen=True)
class BacktrackingSettings:
    """The numbers by which the Lipschitz constant β of C is estimated, raised and lowered."""

    # A line search fails after this many trials, by which β has passed any plausible curvature.
    max_trials: int = 200
    # β is set to this many times the curvature that was seen, so that the next step passes.
    margin: float = 1.1
    # A failed trial raises β by at least this factor, so that few trials are needed.
    min_increase: float = 1.5
    # β changes by at most this factor, since an exponential makes a long step look far too bad.
    max_change: float = 10.0
    # β is lowered only if it is this many times the curvature, so that it does not oscillate.
    slack: float = 2.0
    # After so many decreases were undone β only rises, so the theory for fixed steps applies.
    max_undone: int = 30
    # If β is 0 and a trial fails, the search starts from this τβ.
    first_product: float = 0.1
    # A point at which the slope of C is this many times β counts as outside the domain of C.
    max_slope: float = 1e8
    # A move that leaves the domain of C is divided by this.
    shrink: float = 4.0
    # A move or a change of C below so many machine epsilons of its terms is rounding error.
    noise: float = 1e3
    # C is refused as not monotone if ⟨ΔC, Δx⟩ < −εᵖ·size, with this p, which is beyond rounding.
    monotone_power: float = 0.4
    # ΔC is at right angles to Δx, so C is not cocoercive, if their cosine is below this.
    right_angle: float = 1e-6
    # x counts as stationary if its squared dual residual is below this part of ‖Cx‖².
    stationary: float = 1e-6
    # No step moves x by more than this many times its size, however flat C is.
    max_move: float = 1e2
    # The relative moves that give the first β. The shorter ones serve where C is exponential.
    first_moves: tuple[float, ...] = (1e-3, 1e-6, 1e-9)
    # An affine C is probed at this relative distance, where its constant term cannot cancel.
    far_move: float = 1e12
    # A finite difference moves an entry by at most this part of the size of x, so it stays local.
    max_probe: float = 1e-2
    # The passes of Ruiz's scaling for the diagonal of C′. Each costs four evaluations.
    passes: int = 3
    # Curvatures differ if their ratio is above this. A few random probes can err by less.
    uneven: float = 30.0
    # The entries of a diagonal curvature differ by at most this factor, so all steps are finite.
    max_range: float = 1e24
    # The diagonal of C′ is first probed at this step, so that an easy problem pays for no probe.
    first_probe: int = 30


@dataclass(frozen=True)
class QuasiNewtonSettings:
    """The numbers of proximal L-BFGS."""

    # The inner iteration stops at this part of its first residual. The model is no better.
    accuracy: float = 0.05
    # A trial point is rejected if its curvature is this many times the model's.
    max_curvature_ratio: float = 10.0
    # The model is multiplied by this after a rejected point, and divided by it where C is flat.
    damping: float = 4.0
    # `Auto` turns to another method after so many rejected points, plus one for every two steps.
    max_rejected: int = 15
    # The relative ridge that keeps a Cholesky factor for nearly dependent pairs.
    ridge: float = 1e-14
    # An update keeps at least this part of each entry of the diagonal, which must stay positive.
    min_kept: float = 1e-8


@dataclass(frozen=True)
class ProbedMetricSettings:
    """The method for a costly K. Its rules were chosen on the first set of `benchmarks.costly`."""

    # With fewer unknowns no K is costly enough to pay for the inner steps.
    least_size: int = 256
    # A stored matrix with this many entries in a column costs more than an inner step.
    long_column: int = 32
    # The width, in frequencies, of the Gaussian that smooths the noise of the probes.
    smoothing: float = 1.0
    # A probed spectrum is at least this part of its largest entry, since the rest is leakage.
    floor: float = 1e-3
    # An exact spectrum needs only to be positive.
    least_floor: float = 1e-6
    # The margin on the Lanczos bound of a cheap term, as the top of its spectrum is crowded.
    margin: float = 1.05
    # A spectrum is flat, and tells nothing, if its first and last deciles are within this factor.
    flat: float = 10.0
    # With a flat spectrum and no cheap term, a run that needs more steps suits Anderson better.
    trial: int = 100
    # The inner steps end when their residual is this part of the move. The model is no better.
    accuracy: float = 0.1
    # That is tested after every so many steps, since the test costs about half a step.
    interval: int = 5
    # The most inner steps. The next search goes on from there, so nothing is lost.
    most_steps: int = 60
    # A check whose entrywise tests fail costs about as many products as so many steps, which then
    # go unchecked.
    unchecked: int = 8
    # Their relaxation, as is usual for ADMM.
    rho: float = 1.7
    # After each step, the σ of a cheap term moves this part of the way to ‖Δy‖/‖KΔx‖.
    balancing: float = 0.3
    # A step length passes at this many times the predicted curvature. At 2 a square stays level.
    overshoot: float = 1.8
    # The most trials of the line search, each of which may shorten the step tenfold.
    trials: int = 20
    # λ is updated once the squared length of a step is this part of the squared change of λ.
    nearly_minimal: float = 0.3
    # A fit's σ aims at this multiple of ‖Δy‖/‖KΔx‖, since several steps share each update of λ.
    penalty: float = 1.5
    # For a likelihood it starts at this multiple of the typical curvature, to keep most of that.
    first_penalty: float = 3.0
    # No σ grows while the dual residual is this many times the primal one.
    residual_ratio: float = 300.0
    # Each σ stays within this factor of its first value. With no solution it would grow for ever.
    max_range: float = 1e6
    # If the inner steps ran out, and the dual residual is this many times the primal one, then the
    # σ of each cheap term is halved.
    inner_residual_ratio: float = 30.0


PROBED_METRIC = ProbedMetricSettings()


@dataclass(frozen=True)
class NamedMethodSettings:
    """The numbers that belong to one method. Those of PDSA are from its authors' paper and code."""

    # The default τσ‖K‖² of PDSA with the default θ and η, just below their limit of 1.5017.
    pdsa_product: float = 1.5
    # Adaptive PDSA acts if ‖Δv‖/‖Δu‖ is outside this interval.
    pdsa_balanced: tuple[float, float] = (0.8, 1.25)
    # Pairs (n, m): up to step n it acts once that has lasted m steps, so later changes are rarer.
    pdsa_waits: tuple[tuple[float, int], ...] = ((21, 3), (61, 6), (121, 50), (math.inf, 100))
    # It then multiplies θ or η by this, and lowers the other to stay admissible.
    pdsa_growth: float = 1.25
    # The one that grows stays below 2 − τσ‖K‖²/this, which leaves room for the other.
    pdsa_cap: float = 1.9
    # The other stays above this, since at 0 its variable would not move.
    pdsa_floor: float = 0.099
    # It stops after this many changes, so that the theorem for fixed θ and η applies.
    pdsa_max_changes: int = 100
    # The default τσ‖K‖² of `ModifiedPDSA`, as a part of its limit θη.
    modified_pdsa_fraction: float = 0.6
    # Up to this order, the eigenvalues of a P are exact, from its dense matrix.
    spectrum_max_dense: int = 400
    # Beyond that order they are estimated by this many Lanczos steps.
    spectrum_steps: int = 200
    # An eigenvalue or a scalar block of P below this is a rounded zero.
    spectrum_zero: float = 1e-10
    # P counts as symmetric if it passes the adjoint test to this relative error.
    spectrum_asymmetry: float = 1e-6
    # The relative residual of the conjugate gradients that apply P⁻¹ in `m_norm` and `q_norm`.
    inverse_rtol: float = 1e-13
    # The default τσ‖K‖² + τL of `Tseng`, whose limit is 1.
    tseng_product: float = 0.8
    # Its default τσ‖K‖² beside a given τ, which leaves the rest of the limit to τL.
    tseng_coupling: float = 0.4
    # Its least first τL beside given steps, since they may leave nothing of the limit.
    tseng_min_product: float = 1e-3
    # ADMM's factor on 1/τ if A is in the linear system, where 1/τ only keeps that regular.
    admm_regularisation: float = 1e-6
    # Its factor on σ for a row that is an equation, which is always active.
    admm_equation: float = 1e3
    # The relative residual of its iterative solve, whose right side vanishes at the solution.
    admm_rtol: float = 1e-2
    # It skips a change of the steps by less than this factor, since each costs a factorisation.
    admm_min_change: float = 1.3
    # It stops after this many changes, so that the theory for fixed steps applies.
    admm_max_changes: int = 50
    # Its steps change by this power of a ratio of squared distances; 0.5 would go the whole way.
    admm_exponent: float = 0.4
    # Each distance gets this part of their sum, or a variable at rest would lose its step.
    admm_shared: float = 1e-5
    # An omitted τ of the extragradient and reflected methods is this part of its limit.
    forward_fraction: float = 0.9
    # It is halved beyond this part. At the limit itself, the extragradient step can stand still.
    forward_accepted: float = 0.95
    # An omitted τ of 1/β is halved if τβ seems to exceed this. Rounding may put it above 1.
    forward_slack: float = 1.05
    # A move below this part of x is too near rounding error to show a Lipschitz constant.
    forward_noise: float = 1e-6
    # SPDHG updates K*y by recursion, and recomputes it after so many passes to shed rounding.
    spdhg_refresh: int = 50
    # Its Lanczos steps for a norm. The second number is tried where the first is not enough.
    spdhg_lanczos_steps: tuple[int, ...] = (2, 10)
    # They are enough if the bounds on ‖K‖² are within this factor.
    spdhg_norm_ratio: float = 1.15
    # Their start is a constant plus noise this many times smaller, which suits a nonnegative K.
    spdhg_signal_to_noise: float = 10
    # A norm that a step shows to be too small becomes this many times what the step showed.
    spdhg_norm_margin: float = 1.05
    # The part of the subsets' dual distance that counts, since the rest is sampling noise.
    spdhg_progress: float = 0.6
    # A regulariser's σ‖K‖² is at least this part of the subsets', which hardly shortens τ.
    spdhg_min_share: float = 0.03


@dataclass(frozen=True)
class AcceleratorSettings:
    """The numbers of Anderson acceleration, the restart rule and the adaptive schedule.

    They are among `Auto`'s rules, which were chosen on `benchmarks.suite`.
    """

    # The ridge on Anderson's normalised least-squares problem, whose columns become dependent.
    anderson_ridge: float = 1e-10
    # An extrapolation longer than this many residuals is not trusted.
    anderson_max_length: float = 1e4
    # Coefficients that sum to more than this magnify the rounding in Kv, so it is recomputed.
    anderson_refresh: float = 100
    # Extrapolation n needs a residual below this many times the first, divided by nᵖ.
    anderson_safeguard: float = 1e3
    # The p in that safeguard. It exceeds 1, so that the extrapolations are summable.
    anderson_power: float = 1.1
    # Restart once the KKT error is this part of its value at the last restart.
    restart_sufficient: float = 0.2
    # Also restart if it is this part of that value and has begun to rise.
    restart_necessary: float = 0.8
    # Also restart once this part of the run has passed since the last restart.
    restart_artificial: float = 0.36
    # The iterates oscillate once the dual residual is this part of the primal, in the metric.
    schedule_critical: float = 0.7
    # σ is long enough once the relative primal residual is this part of the relative dual one.
    schedule_level: float = 0.25
    # One check asks for at most this rate either way, so that a zero residual cannot dominate.
    schedule_max_target: float = 10


STEP_SIZES = StepSizeSettings()
BACKTRACKING = BacktrackingSettings()
QUASI_NEWTON = QuasiNewtonSettings()
NAMED_METHODS = NamedMethodSettings()
ACCELERATORS = AcceleratorSettings()


@dataclass(frozen=True)
class GradientSettings:
    """The numbers in the gradient of a solution. They were chosen on `benchmarks.gradients`."""

    # A run that a limit has ended still gets gradients if its residuals are this small.
    largest_residual: float = 1e-4
    # Anderson's depth and interval on the adjoint system.
    anderson: tuple[int, int] = (20, 10)
    # Its history may take so many copies of the iterates, however large they are.
    least_copies: int = 16
    # The dual step of a norm may be so many times the one that its weight suggests. On TV
    # deblurring, a factor of 10 to 100 took a tenth of the steps.
    longer: float = 30
    # The adjoint system is solved to the run's tol, but within these bounds,
    loosest: float = 1e-4
    tightest: float = 1e-8
    # and at most to so many machine epsilons.
    rounding: float = 100
    # It is given up after so many steps,
    most_steps: int = 16_000
    # or if the residual stays above this part of its value while the steps double,
    progress: float = 0.8
    # which is first tested at twice this step.
    first_review: int = 500
    # It then has no solution, if the residual is above `loosest` and this many times its target.
    slack: float = 3


@dataclass(frozen=True)
class PlugAndPlaySettings:
    """The recipe of DPIR, by Zhang and others, IEEE Trans. Pattern Anal. Mach. Intell., 2022."""

    steps: int = 8
    first_level: float = 49 / 255  # of the denoiser, as a part of the image's range
    balance: float = 0.23  # the weight of the prior against the data
    # The weight of the TV start, over the noise. From K*b instead, the image was 4 to 7 dB worse.
    first_weight: float = 0.3
    # Each data step is solved to this relative residual, far below what the denoiser changes.
    cg_tol: float = 1e-5
    most_cg_steps: int = 300


GRADIENTS, PLUG_AND_PLAY = GradientSettings(), PlugAndPlaySettings()


@dataclass(frozen=True)
class OperatorSettings:
    """The numbers in the built-in operators, and in the choice of how to represent a function."""

    # The least step with which a resolvent projects onto its domain; float32 can hold its inverse.
    shortest_step: float = 1e-30
    # For typical scales, a bound this many times larger than the opposite one stands for infinity.
    far_bound: float = 1e4
    # Where step·slope is this many times x and z, the sum for u cancels, so (z − x)/step is used.
    huge_slope: float = 1e3
    # Up to this many blocks each keep a resolvent of their own; more small norms are merged.
    few_blocks: int = 8
    # A block with fewer entries costs more in calls than in arithmetic, and so is worth merging.
    small_block: int = 1024
    # A dense Op with more columns is cheaper as a term of its own than factorised inside a prox.
    largest_factored: int = 1000
    # Q is a tight frame if QQ* is a multiple of I to this relative error, so the prox stays exact.
    tight_frame_tol: float = 1e-12
    # The resolvent of a parallel sum is solved to this part of the digits, which is safely reached.
    parallel_sum_digits: float = 0.7
    # The relative error in u that thresholding singular values by way of Z*Z may cause.
    gram_tol: float = 1e-10
    # A dual point of log det is scaled to this fraction of the way to the boundary, where φ* = ∞.
    fraction_to_boundary: float = 0.99
    # Halley steps in the logistic prox. The start is so near that these reach rounding error.
    halley_steps: int = 3
    # Newton steps for the prox of the entropy, which reach rounding error from any point.
    entropy_steps: int = 6
    # Equations are inconsistent if their least residual is this many times its rounding error.
    inconsistent: float = 10
    # M counts as symmetric if M − M* is at most this fraction of it, which rounding may leave.
    symmetry_tol: float = 1e-13
    # The rounding error of an eigenvalue of an n × n matrix is this many ε·√n of its typical gain.
    eigenvalue_error: float = 100
    # The largest n in the estimate ε·√n, so that a large matrix cannot hide a negative eigenvalue.
    eigenvalue_order: int = 100
    # The relative residual to which the resolvent of an affine operator is solved.
    affine_solve_tol: float = 1e-13
    # For cocoercivity, eigenvalues of (M + M*)/2 below this fraction of M's gain count as zero.
    null_eigenvalue: float = 1e-12
    # M is cocoercive only if its gain on the null space of M + M* is below this fraction.
    null_image: float = 1e-9
    # An eigenvalue within this many ε of the largest gives a direction of recession.
    recession_eigenvalue: float = 4
    # A slope along a null vector below this fraction of |q| is rounding error, not unboundedness.
    recession_slope: float = 1e-10


@dataclass(frozen=True)
class BlackBoxSettings:
    """The numbers with which the user's own functions are called, checked and inverted."""

    # A relative error this small in the user's numbers is put down to rounding, even in float32.
    rounding: float = 1e-6
    # Bisections of log(1 − t) in the search for a t that puts t·u in the domain of a conjugate.
    bisections: int = 7
    # The prox for a step this long nearly attains the supremum that defines the conjugate.
    long_step: float = 1e4
    # The limit on L-BFGS iterations in the prox of a function known by value and gradient.
    lbfgs_iterations: int = 200
    # After L-BFGS a root finder shrinks the gradient by this factor, which values cannot resolve.
    polish_tol: float = 1e-6
    # The root finder gives up after this many gradients, and the point of L-BFGS is kept.
    polish_evaluations: int = 30
    # `Elementwise` bisects a bracket that has not halved in a round of this many trials.
    round_length: int = 3
    # After this many rounds `Elementwise` bisects in each, as Newton's method makes no headway.
    newton_rounds: int = 10
    # The limit on rounds in `Elementwise`, just above the 64 bisections that close any bracket.
    max_rounds: int = 70
    # `check_resolvent` draws its scales and steps from this many decades on either side of 1.
    check_decades: float = 2


OPERATORS = OperatorSettings()
BLACK_BOX = BlackBoxSettings()


@dataclass(frozen=True)
class LinearMapSettings:
    """When to form the matrix of a map, and how to estimate and test one."""

    # Two ways to compute a product may differ by this many machine epsilons.
    rounding: float = 100
    # An operator's product matches ours to ε to this power, which allows for its own rounding.
    match_exponent: float = 2 / 3
    # Lanczos steps for a norm. The bound is then typically under 1% too large.
    lanczos_steps: int = 30
    # The safety factor on a Ritz value that has not converged.
    ritz_margin: float = 1.005
    # The safety factor on a norm from a formula, which covers its rounding.
    exact_margin: float = 1 + 1e-13
    # The relative error that fails the adjoint test. It leaves room for single precision.
    adjoint_tol: float = 1e-4
    # Up to this order, the eigenvalues of a Gram matrix are as quick to find as Lanczos' bound.
    largest_gram: int = 200
    # Up to this order, a sparse matrix is cheap to treat as dense.
    largest_dense: int = 300
    # A row of blocks that stores this part of its entries is kept dense, which needs no indices.
    dense_share: float = 0.5
    # A sparse product is cheap if it takes this many multiplications per entry of its factors.
    product_growth: float = 20
    # A sparse product is also cheap if it takes this many multiplications in all.
    product_work: float = 1e6
    # Up to this many entries, the matrix of a regression design is cheap to form.
    largest_design: int = 1 << 18
    # Beyond this many rows plus columns, the matrix of a pylops operator takes too much memory.
    largest_assembled: int = 1 << 21
    # Beyond this many columns, a test in double precision would outweigh a solve in single.
    largest_double_probe: int = 1 << 16
    # A stencil with more taps is not used, since a kernel holds code for each tap.
    most_taps: int = 100
    # On a grid this many kernels wide, a blur's norm is within 1% of that of its spectrum.
    wide_grid: int = 16
    # The fewest rows in a slab of a grid. Each slab computes one more row, which is wasted.
    slab_rows: int = 4


@dataclass(frozen=True)
class LinearSystemSettings:
    """The choice of a back end, and the limits of each. Work is in flops of sparse code."""

    # The memory that a back end may take, unless the caller sets a limit.
    max_bytes: float = 2**30
    # The solves assumed per factorisation: more than Newton's method makes, and fewer than ADMM.
    solves: int = 20
    # A dense factorisation does this many flops in the time of one sparse flop.
    dense_speedup: float = 12
    # Python's overhead in one dense solve.
    call_flops: float = 3e4
    # Python's overhead in one product of sparse matrices.
    sparse_call_flops: float = 3e5
    # The work per row and column of a map with no matrix, as for a stencil or a fast transform.
    implicit_flops: float = 10.0
    # LU stores this many times the entries of LDLᵀ: two triangles, and room for pivoting.
    lu_entries: float = 3
    # LU takes this many times the flops of LDLᵀ, for the same reasons.
    lu_flops: float = 5
    # SuperLU's threshold. Preferring the diagonal keeps a dense row from being an early pivot.
    pivot_threshold: float = 0.1
    # A matrix counts as Hermitian if each row of a product agrees to this many machine epsilons.
    hermitian_rounding: float = 16
    # A map with no matrix counts as Hermitian if ⟨u, Hv⟩ = ⟨Hu, v⟩ to this relative error.
    hermitian_tol: float = 1e-14
    # Up to this relative error, a diagonalisation by a transform still makes a preconditioner.
    preconditioner_error: float = 0.3
    # The steps of a typical Krylov solve, from which its cost is estimated.
    krylov_steps: int = 50
    # A Krylov solve may need this many times its typical steps, so factors are preferred.
    krylov_risk: float = 20
    # A Krylov solve stops after this many steps, even if it has not converged.
    krylov_maxiter: int = 1000
    # GMRES restarts after this many steps, which bounds its memory.
    gmres_restart: int = 40


@dataclass(frozen=True)
class FillSettings:
    """The estimate of fill-in. The shares were fitted to grids, random matrices and LPs."""

    # A node with this many times the mean degree joins distant parts, so the ordering ignores it.
    hub_degree: float = 10
    # Rounds of averaging, which separate the distant nodes that share a breadth-first level.
    smoothings: int = 15
    # The entries of a factor lie this share of the way from their lower to their upper bound.
    entries_share: float = 0.35
    # The flops lie this share of the way from their lower to their upper bound.
    flops_share: float = 0.25
    # On a grid of k by k nodes, where orderings do better, each share falls to this over k.
    grid_share: float = 30
    # An estimate of the flops is doubtful if it is this many times their lower bound.
    doubtful: float = 3
    # A doubtful estimate of at least this many flops is worth replacing by an exact count.
    worth_counting: float = 1e7
    # The exact count is a Python loop, so it gives up after this many entries of the factor.
    most_counted: int = 300_000
    # The exact count is tried only up to this many edges, which leaves room for eightfold fill.
    most_edges: int = 37_500


@dataclass(frozen=True)
class DistributedSettings:
    """Waiting times and checks on MPI."""

    # A rank with an error waits this many seconds for the others to have one, before it aborts.
    grace: float = 5.0
    # The seconds between two tests of whether the other ranks have arrived.
    poll: float = 1e-3
    # The seconds that the launcher gets to forward a traceback, which an abort would drop.
    flush: float = 0.2
    # Resolvents are compared at these scales, since a weight or a bound shows only at its own.
    scales: tuple[float, ...] = (1e-6, 1.0, 1e6)
    # Up to this size each rank draws a whole random vector, so that it equals the serial one.
    largest_shared_stream: int = 1 << 20


@dataclass(frozen=True)
class CommandSettings:
    """The demo and the file formats of the command line."""

    # The deviation of the demo's noise, as a part of the full range.
    demo_noise: float = 0.1
    # The demo's weight of TV, which is near the deviation of the noise.
    demo_weight: float = 0.08
    # The steps that the demo runs first, so that its timing leaves out compilation.
    demo_warm_up: int = 20
    # The quality of a JPEG that is written. Pillow advises against a higher one.
    jpeg_quality: int = 95
    # A resolution must be read back to this relative error, since formats round it.
    dpi_tol: float = 0.01
    # The most bytes to which a PNG's ICC profile is unpacked, which bounds the memory.
    largest_profile: int = 2**26
    # More unexplained bytes than this at the end of a TIFF are taken for pages without tags.
    tiff_padding: int = 16


LINEAR_MAPS = LinearMapSettings()
LINEAR_SYSTEMS = LinearSystemSettings()
FILL = FillSettings()
DISTRIBUTED = DistributedSettings()
COMMAND = CommandSettings()


@dataclass(frozen=True)
class TracingSettings:
    """What is compiled, and from which step on. `benchmarks.speed` times the outcome."""

    # With fewer entries of x and y per term than this, a short run does not repay compiling.
    small_problem: int = 1 << 10
    # Such a problem takes this many steps in NumPy before it is compiled.
    numpy_steps: int = 100
    # A problem with more terms stays in NumPy, because tracing it would take seconds.
    max_terms: int = 500
    # So does one with more unknowns, since compiling a row takes time cubic in its blocks.
    max_unknowns: int = 32
    # The norms of a convergence check are compiled too, from this many entries of x and y,
    norms_from_entries: int = 1 << 17
    # or after this many steps, since fewer or smaller checks do not repay it,
    norms_from_steps: int = 200
    # unless K has more blocks than this, which would make their loop too slow to compile.
    norms_max_blocks: int = 9
    # Up to this many entries, one more array like x is kept so that a step reads less memory.
    max_entries_to_merge: int = 1 << 20
    # A larger dense K is left to BLAS, whose threads then outweigh the cost of a Python call.
    max_dense_entries: int = 1 << 20
    # The most fields of one grid into which a vector is cut. Each adds formulas to compile.
    max_fields: int = 16
    # The most components or channels of a group norm that get a formula each, for that reason.
    max_components: int = 8
    # On MPI, a slab must be this many stencil radii thick to make room for the halos.
    min_slab_radii: int = 8
    # The layouts that are kept for later solves. A solve needs one to four.
    cached_layouts: int = 32
    # The layout of a program with more formulas is not kept, which bounds the cache's memory.
    max_cached_nodes: int = 5000


@dataclass(frozen=True)
class MachineCodeSettings:
    """The shape of compiled loops, and the order in which they run."""

    # The width of a vector. LLVM splits one that is wider than the processor's registers.
    vector_bytes: int = 64
    # Long chains of dependent operations work on this many vectors at once, to hide latency.
    unroll: int = 2
    # The vectors by which each phase of a pipelined loop runs ahead of the next, likewise.
    phase_lead: int = 2
    # A dense product adds this many columns at once, to save loads and stores of its result.
    dense_columns: int = 4
    # A result with more readers goes through memory, so that no loop holds every term.
    max_readers: int = 12
    # The entries that one loop handles before the next takes its turn, while they are in cache.
    tile: int = 2048
    # Lags between loops are multiples of this many entries, so that tiles start on cache lines.
    alignment: int = 16
    # The bytes that the steps of one pass over memory may expect to stay in cache.
    cache_bytes: int = 1 << 23
    # The most steps in one such pass. Each adds to the lag, and so to the seams and halos.
    max_skewed_steps: int = 10
    # Elsewhere, the steps in one call of compiled code, which share the cost of the call.
    steps_per_call: int = 20
    # With fewer entries than this for each, threads cost more than they save.
    min_band: int = 1 << 16


TRACING = TracingSettings()
MACHINE_CODE = MachineCodeSettings()

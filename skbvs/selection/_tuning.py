"""Every tuned constant of the selectors' default model and of their sampler.

An estimator hands its `_tuning` to the problem that it builds, so the record reaches
the kernels and the workers. To try another value, give the class another record.
Limits that only bound memory or an iteration stay beside their code.
"""

from typing import NamedTuple

from skbvs._mcmc.effort import Effort


class RunLength(NamedTuple):
    """A number of sweeps, which is reduced if they would cost more than `work`.

    One core does about 2e9 units of work in a second.
    """

    sweeps: int
    work: float


class Tuning(NamedTuple):
    # The priors: see benchmarks/twopiece/default.py and
    # benchmarks/outcomes/selectors.py.
    # The first two belong to `SizePrior`. At zero, the inclusion rate is uniform up to
    # 1/2. Only the selectors for classes, counts and times give them other values.
    spare_groups: float = 0
    complexity: float = 0
    # Slopes are expected to be at least this many standard errors. With a lower value,
    # noise would be selected.
    floor: float = 3.0
    rare_share: float = 0  # See `Terms.damping` and benchmarks/scale/text.py.
    # The prior standard deviation of the logarithm of a term's variance: see
    # benchmarks/terms/tables.py.
    term_spread: float = 1.5
    # A block of correlated columns gets the background variance of at most this many
    # columns: see benchmarks/twopiece/credible_sets.py.
    max_block: float = 10

    # The background: see benchmarks/terms/background.py. It explains at most this share
    # of the variance. Nearer 1, it would fit repeated rows exactly.
    max_share: float = 0.99
    # With more rows than features, its prior odds are this power of p / n.
    background_fading: float = 4.0
    # Its slopes are at most `background_reach` standard errors. That bound falls to
    # zero at `background_rows` rows for each feature.
    background_reach: float = 2.5
    background_rows: float = 10.0
    least_odds: float = 0.02  # It is left out if its posterior odds must be lower.
    # It is also left out if it could add less than this to R^2: see
    # benchmarks/twopiece/speed.py.
    least_gain: float = 0.03
    # If it has more than `cheap_rank` components, or must be sampled, its score test
    # must reach `background_z`. It would add about z^2 / n to R^2, so that bound is
    # lower with few rows.
    cheap_rank: int = 500
    background_z: float = 2.0

    # Runs that choose a part of the model have this many chains, not `n_chains`.
    pilot_chains: int = 4
    # The sweeps for the model of a treatment: see benchmarks/terms/treatment.py.
    treatment_pilot: int = 256

    # Curves and interactions: see benchmarks/terms/curves.py.
    curve_intervals: int = 12
    # The knots are placed by a mixture of values and ranks, with this weight on values.
    value_share: float = 0.25
    curve_decay: float = 1.5  # The size of a cosine falls as this power of its order.
    # A direction is dropped if its share of the variance is below this divided by n.
    least_information: float = 0.1
    # A numeric feature enters an interaction through `pair_shapes` functions, which are
    # clipped at `pair_bound` standard deviations.
    pair_shapes: int = 3
    pair_bound: float = 3.0
    pair_curve_share: float = 0.5  # The curve's variance, relative to the line's.
    pair_contrasts: int = 5  # A factor enters through at most this many contrasts.
    pair_columns: int = 8  # An interaction has at most this many columns.
    # A run of `pair_pilot` sweeps finds the `pair_pool` strongest features. The best
    # `pair_candidates` of their pairs become the candidates.
    pair_pilot: int = 16
    pair_pool: int = 30
    pair_candidates: int = 16

    # The default model of TwoPieceBVS: see benchmarks/twopiece/default.py.
    # The pilot runs that choose the likelihood have this many sweeps.
    pilot_sweeps: int = 16
    spread_rows: float = 20  # This many rows share a scale in the mean's likelihood.
    spread_directions: int = 3  # A curve in the spread keeps this many basis functions.
    most_leverage: float = 0.5  # Above this mean leverage, no robust fit is tried.
    # A squared difference is put down to chance up to this multiple of its variance.
    too_far: float = 3.0
    # Tails are heavy if Student's t with these degrees of freedom fits better than the
    # normal and Laplace distributions.
    heavy_df: float = 3
    # Errors are far from normal if another family divides their effective variance by
    # this factor, so that least squares would need about this many times the rows.
    efficiency_gain: float = 2
    # A robust fit that has not converged is abandoned at this multiple of its least
    # length.
    patience: float = 8

    # The least lengths of runs: see benchmarks/twopiece/speed.py. A run that has not
    # visited a rare mode understates its error, and few draws give rough intervals.
    ample: RunLength = RunLength(2048, 1e8)
    ample_nonlocal: RunLength = RunLength(2048, 2e8)  # Such priors have more modes.
    ample_collapsed: RunLength = RunLength(320, 1e9)
    # A collapsed sweep gives this many draws, which are independent given its model.
    collapsed_draws: int = 2
    enough: RunLength = RunLength(160, 1e10)
    # If every feature is forced, the run has only to locate the ends of the intervals.
    enough_if_forced: RunLength = RunLength(1152, 2e10)
    min_sweeps: int = 80  # This holds however expensive a sweep is.
    # The greatest length, without `max_iter` and at the default `tol`. If sweeps are so
    # cheap that their number is the limit, the chains must be in separate modes.
    longest: RunLength = RunLength(100_000, 1e11)
    # The sweeps of the pilot runs that estimate each row's Fisher information: see
    # benchmarks/outcomes/selectors.py.
    steering_pilots: tuple[int, ...] = (8, 16)
    dear_pilots: tuple[int, ...] = (4, 4)  # These are used from `dear_rows` rows.
    effect_pilots: tuple[int, ...] = (4, 8, 16)  # These are used with random effects.

    # The moves, which change the speed but not the posterior: see
    # benchmarks/twopiece/speed.py. A birth is evaluated in full if its approximate log
    # acceptance ratio exceeds -`birth_margin`. Below that it is evaluated less often,
    # down to a minimum rate.
    birth_margin: float = 2.0
    least_log_birth_rate: float = -5.0
    # Likewise, a death is always evaluated if the squared z-score is below `sure`.
    sure: float = 50.0
    least_log_death_rate: float = -3.0
    # A sweep proposes a birth or a death with `eagerness` times its odds. If a move
    # reads `dear_rows` rows or more, `dear_eagerness` is used instead.
    eagerness: float = 8
    dear_eagerness: float = 2
    dear_rows: int = 10_000
    redraw_rate: float = 0.25  # Redrawing frees a slope that small steps cannot move.
    # A swap examines as many candidates as all the births of a sweep, so swaps are few.
    groups_per_swap: int = 8
    max_swaps: int = 3
    part_swap_rate: float = 0.25  # An optional part of a feature seldom needs a swap.
    # A column is proposed in place of a member at this rate, relative to its births.
    arrival_rate: float = 0.2
    trades_per_member: int = 4
    trade_neighbors: int = 4
    trade_correlation: float = 0.9
    # A cell that holds `leap_leverage` of its column's sum of squares may explain a
    # residual of more than `leap_residual` times the scale.
    leap_leverage: float = 0.1
    leap_residual: float = 2
    leaps_per_sweep: int = 3
    pairs_per_exchange: int = 50
    # With up to this many columns, the first rounds of the normal fit are longer.
    cheap_columns: int = 64
    # For this many sweeps, the chains' models differ mainly by their starting points.
    settling_sweeps: int = 16
    # Outdated parameters misjudge births, so a long sweep updates them as it goes.
    births_per_update: int = 20
    max_updates: int = 4
    scale_steps: int = 3
    effect_scale_steps: int = 2  # See benchmarks/terms/clusters.py.
    # A sampled background follows the slopes if it would absorb this share of their
    # changes: see benchmarks/outcomes/wide.py.
    least_absorbed: float = 0.5
    # With this many columns in its terms, the normal fit updates their prior variances
    # in half of the sweeps: see benchmarks/terms/tables.py.
    ridge_columns: float = 32
    family_jumps: int = 4
    least_family_rate: float = 0.1
    # With up to this many rows, a family's shape often has unexpected modes.
    blind_jump_rows: float = 50
    # Hamiltonian moves. A skewed likelihood makes the posterior wider than its Hessian
    # suggests, so a path is several standard deviations long.
    target_acceptance: float = 0.75
    path_length: float = 2
    max_leaps: int = 16
    # An update tries at most this many: see benchmarks/outcomes/separation.py.
    dilations: float = 2

    # The quick moves for several classes: see benchmarks/outcomes/wide.py. The need for
    # them is judged after `trial_sweeps`. If the run would take more than `slow_sweeps`
    # without them, a sweep gets a pass for each `sweeps_per_pass` of those.
    trial_sweeps: int = 40
    slow_sweeps: float = 640
    sweeps_per_pass: float = 32
    max_passes: int = 128
    # They are not tried if the rows keep more than this share of their information.
    most_information: float = 0.5
    # A pass offers each member's place to this many features, on average.
    successors: int = 16
    blind_flips: int = 6
    # This many features can hand over to any other. All are proposed by their inclusion
    # probabilities, and by their ranks with the relative weight `exploration`.
    favorites: int = 64
    exploration: float = 0.5

    # The sharpening of probabilities: see benchmarks/outcomes/wide.py. Each of the
    # `folds` has one chain, whose sweeps are fewer if they have `fold_passes`.
    folds: int = 4
    fold_sweeps: int = 256
    quick_fold_sweeps: int = 64
    fold_passes: int = 16
    power_spread: float = 0.5  # The prior standard deviation of the log of the power.

    def pilot(self, effort: Effort) -> Effort:
        """Return the effort of a pilot run within a fit that has the given effort."""
        most = min(self.pilot_sweeps, effort.max_iter or self.pilot_sweeps)
        return effort._replace(n_chains=2, max_iter=most, verbose=False)


TUNING = Tuning()

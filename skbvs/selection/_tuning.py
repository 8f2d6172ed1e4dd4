"""Every tuned constant of the selectors' default model and of their sampler.

An estimator hands its `_tuning` to the problem that it builds, so the record reaches
the kernels and the workers. To try another value, give the class another record.
Limits that only bound memory or an iteration stay beside their code.
"""

from typing import NamedTuple

from skbvs._mcmc.effort import Effort


class RunLength(NamedTuple):
    """So many sweeps, or fewer if they would cost more than so much work.

    One core does about 2e9 units of work in a second.
    """

    sweeps: int
    work: float


class Tuning(NamedTuple):
    # The priors. benchmarks/twopiece/default.py and benchmarks/outcomes/selectors.py
    # show their effect.
    spare_groups: float = 0  # as in `SizePrior`
    complexity: float = 0
    # Slopes are expected to be of at least so many standard errors. With less, noise
    # would be selected.
    floor: float = 3.0
    rare_share: float = 0  # as in `Terms.damping`: benchmarks/scale/text.py
    # The deviation of the logarithm of a term's variance: benchmarks/terms/tables.py.
    term_spread: float = 1.5
    # Correlated columns share the background's variance of so many columns at most:
    # benchmarks/twopiece/credible_sets.py.
    max_block: float = 10

    # The background: benchmarks/terms/background.py. It has at most this share of the
    # variance. Nearer 1, repeated rows would be fitted exactly.
    max_share: float = 0.99
    # With more rows than features, its prior odds are this power of their ratio. Its
    # slopes reach so many standard errors, falling to none at so many rows a feature.
    background_fading: float = 4.0
    background_reach: float = 2.5
    background_rows: float = 10.0
    least_odds: float = 0.02  # It is left out if its posterior odds must be lower.
    # Likewise if it could add no more to R^2: benchmarks/twopiece/speed.py.
    least_gain: float = 0.03
    # With more components than this, or if it must be sampled, it needs this z in the
    # score test. It would add about z^2 / n to R^2, so fewer rows need less.
    cheap_rank: int = 500
    background_z: float = 2.0

    # The runs that choose a part of the model have so many chains, whatever the user's
    # have. That for a treatment has so many sweeps: benchmarks/terms/treatment.py.
    pilot_chains: int = 4
    treatment_pilot: int = 256

    # Curves and interactions: benchmarks/terms/curves.py.
    curve_intervals: int = 12
    value_share: float = 0.25  # of the values, beside the ranks, in placing the knots
    curve_decay: float = 1.5  # The size of a cosine falls as this power of its order.
    # A direction is dropped if its share of the variance is below this over the rows.
    least_information: float = 0.1
    # A number brings so many functions to its pairs, clipped at so many deviations.
    pair_shapes: int = 3
    pair_bound: float = 3.0
    pair_curve_share: float = 0.5  # beside 1 for the line
    pair_contrasts: int = 5  # of a factor
    pair_columns: int = 8
    # A run of so many sweeps finds the strongest features, and so the candidates.
    pair_pilot: int = 16
    pair_pool: int = 30
    pair_candidates: int = 16

    # The choice of the errors, and their spread: benchmarks/twopiece/default.py.
    pilot_sweeps: int = 16  # of two chains, in the runs that choose
    spread_rows: float = 20
    spread_directions: int = 3
    most_leverage: float = 0.5
    too_far: float = 3.0
    heavy_df: float = 3
    efficiency_gain: float = 2
    patience: float = 8

    # A run that has yet to meet a rare mode understates its error, and one with few
    # draws gives rough intervals. So none stops before these lengths:
    # benchmarks/twopiece/speed.py.
    ample: RunLength = RunLength(2048, 1e8)
    ample_nonlocal: RunLength = RunLength(2048, 2e8)  # A barrier makes more such modes.
    ample_collapsed: RunLength = RunLength(320, 1e9)
    collapsed_draws: int = 2  # from a sweep. Given its model, they are independent.
    enough: RunLength = RunLength(160, 1e10)
    # With every feature forced, the ends of the intervals are all that is left to find.
    enough_if_forced: RunLength = RunLength(1152, 2e10)
    min_sweeps: int = 80  # however dear they are
    # Without `max_iter`, at the default `tol`. Where sweeps are so cheap that their
    # number binds, only separate modes can be holding the run up.
    longest: RunLength = RunLength(100_000, 1e11)
    # The short runs that find each row's information: benchmarks/outcomes/selectors.py.
    steering_pilots: tuple[int, ...] = (8, 16)
    dear_pilots: tuple[int, ...] = (4, 4)  # in their place, with `dear_rows`
    effect_pilots: tuple[int, ...] = (4, 8, 16)  # in their place, with random effects

    # The moves, which change the speed and not the posterior:
    # benchmarks/twopiece/speed.py. A birth is tried in full if its guessed log ratio is
    # above -`birth_margin`, and less often below that, down to a least rate.
    birth_margin: float = 2.0
    least_log_birth_rate: float = -5.0
    # Likewise a death, where the squared z-score is below `sure`.
    sure: float = 50.0
    least_log_death_rate: float = -3.0
    # A birth is looked at in a sweep with so many times its odds, and a death likewise.
    # Where a move reads so many rows, looks are fewer, and the steering runs shorter.
    eagerness: float = 8
    dear_eagerness: float = 2
    dear_rows: int = 10_000
    redraw_rate: float = 0.25  # for a slope that small steps cannot move
    # A swap looks at as many candidates as all the births of a sweep, so there are few.
    groups_per_swap: int = 8
    max_swaps: int = 3
    part_swap_rate: float = 0.25  # An optional part of a feature flips easily.
    arrival_rate: float = 0.2  # of a column that would displace one, beside its births
    trades_per_member: int = 4
    trade_neighbors: int = 4
    trade_correlation: float = 0.9
    # A cell with this share of its column may explain a residual of so many scales.
    leap_leverage: float = 0.1
    leap_residual: float = 2
    leaps_per_sweep: int = 3
    pairs_per_exchange: int = 50
    cheap_columns: int = 64  # Up to so many, the mean fit's first rounds are longer.
    settling_sweeps: int = 16  # Until then, models differ by where their chains began.
    # Stale parameters misjudge births, so long sweeps refresh them on the way.
    births_per_update: int = 20
    max_updates: int = 4
    scale_steps: int = 3
    effect_scale_steps: int = 2  # benchmarks/terms/clusters.py
    # With so many columns in its terms, the mean fit renews its ridges in half the
    # sweeps: benchmarks/terms/tables.py.
    ridge_columns: float = 32
    family_jumps: int = 4
    least_family_rate: float = 0.1
    # Up to this many rows, a family's shape often has modes that no plan foresees.
    blind_jump_rows: float = 50
    # Hamiltonian steps. A lopsided likelihood stretches the posterior beyond its
    # curvature, so a path is of several standard deviations.
    target_acceptance: float = 0.75
    path_length: float = 2
    max_leaps: int = 16

    def pilot(self, effort: Effort) -> Effort:
        """That of a short run, within a fit that has this effort."""
        most = min(self.pilot_sweeps, effort.max_iter or self.pilot_sweeps)
        return effort._replace(n_chains=2, max_iter=most, verbose=False)


TUNING = Tuning()

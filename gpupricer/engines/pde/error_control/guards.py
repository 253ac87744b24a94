"""The fitted numbers of the error estimate, and what each guards against.

`scripts/stress --without NAME` shows what happens without one. So that it can, read them as
`guards.NAME`, and never import them by name.
"""

# The estimate from Richardson's table. The "correction" is its fourth-order term, and the "change"
# is that of the extrapolated value since the pass before.

FIRST_CORRECTION_SAFETY = 1.6
"""On levels 1 to 4 the sixth-order term, which is left in, can exceed the fourth-order one."""

FIRST_CHANGE_WEIGHT = 0.7
"""A correction that is small by luck. Level 1 is too coarse for the change to count in full."""

TWO_LEVELS_SAFETY, THREE_LEVELS_SAFETY = 3.0, 35.0
"""On the last correction of a short pass. They are 1.5 times the least that covered 36,000 random
trades, each read at 24 strikes."""

CLOSE_CHANGE_WEIGHT = 1.5
"""Level 5 is so close to 4 that its change shows less of what is left."""

CORRECTION_SAFETY = 2.5
"""On later passes: a change that is small by luck."""

CHANGE_SAFETY, CONVERGENCE_RATIO = 2.0, 3.0
"""Where two changes running are far below the correction, the extrapolation has removed it. Its
term is then capped at this many times the change, or the change before over this ratio."""

FIRST_NEIGHBOURS, NEIGHBOURS = 2, 1
"""Both terms change sign along the strikes, so each is taken at its largest over this many nodes
of level 1 on either side: on the first pass, and on later ones. A reading has two at most."""

TWO_STRIKES_FASTEST_ORDER = 2.5
"""With two strikes the error is erratic, and can stand still for three levels. So an estimate is
not believed to fall from that of the pass before by more than this power of the spacing."""

UNSETTLED_SAFETY = 2.0
"""A solve that the ceilings stop may not have begun to converge."""

# Problems whose error is slow to reach its asymptotic form.

WIDE_VARIANCE = 1.0
"""Of the log spot. Past it the spot ranges over decades, which coarse grids don't follow."""

MANY_JUMPS = 10.0
"""Expected. Past it the errors of the jump term add up over many steps."""

SLIGHT_DIFFUSION = 0.05
"""Under this share of the variance, the diffusion leaves the kink almost as sharp as it was."""

LONG_JUMPS = 1.2
"""For sqrt(E[x^4] / E[x^2]) of the log jump: a decay rate under 2.9. Tails then take most nodes."""

RIPPLE_MARGIN = 30.0
"""A ripple's height is only rough, so one within this factor of the tolerance counts too."""

SLOW_LEVEL = 8
"""In those five cases, lower levels can agree by luck."""

COARSE_SPACING = 0.6
"""Along the axis. Past it, each cell of level 1 is about twice as long as the one before."""

SLIGHT_MASS = 1.0
"""A mass after a continuous window leaves a layer, if it is under this many steps' worth of it."""

LAYER_LEVEL = 5
"""In those two cases, and with two strikes, level 1 is too coarse for the first pass."""

SLOW_SAFETY = 2.0
"""In all eight, the estimate is too low even above the lowest level."""

STRAIN_POWER = 3
"""Convergence slows by degrees. So short of the first four limits, the shares of them are raised to
this power and summed, and that much of the SLOW_SAFETY applies."""

ERRATIC_SAFETY = 2.0
"""On top of that, for long jumps, and for a layer too thin for the SLOW_LEVEL. Both are erratic."""

EXTREME_VARIANCE = 10.0
"""Past it, the error outgrows the estimate by about the root of the log spot's variance."""

SIGNED_EXTREME_VARIANCE = 3.0
"""The same on a signed grid, whose even middle hides the decades around a strike of zero."""

WIDE_GAP, WIDE_GAP_SAFETY = 1.0, 4.0
"""Of the variance between two fixings. Past it u spans decades near a strike of zero, which the
earlier fixing shifts onto coarse cells. The error is then erratic, by up to this factor."""

SINGULAR_CELLS, SINGULAR_SAFETY = 0.5, 3.0
"""With two strikes, u is not smooth at a fixed strike of zero, nor at a kink that stays sharp.
Within so many cells of level 1 from either, the error peaks between the nodes that are compared."""

# The edges.

BOUNDLESS_VARIANCE = 200.0
"""Past it, u is far from zero at the edge of any grid, and the error from there converges too
slowly to be estimated. Only the bounds that hold in every model remain."""

# The ripple of a lattice of jumps.

RIPPLE_SAFETY = 1.0
"""On its height, which no estimate can see until the grid resolves it."""

RIPPLE_SHARP_SAFETY = 2.5
"""On the estimate, where a few jumps leave sharp kinks between the nodes. That error is erratic."""

RIPPLE_NODES = 8.0
"""In one period. With fewer, the grid converges smoothly to the prices of a smoothed law."""

RIPPLE_WEAR = 5.0
"""Past this many jumps and radians of drift, their errors add up, and it takes more nodes."""

RIPPLE_ONSET_POWER = 2
"""Against needless work: with few jumps the ripple is mostly the kink, for which the grid is made.
Under a power of 3, the copy of the kink that a rare jump leaves could go unseen."""

# Jumps that are shorter than a cell.

SHORT_JUMP_SAFETY = 2.5
"""On Edgeworth's terms for their skew and kurtosis, which no estimate can see until the grid
resolves them. It is 1.5 times the least that covered 700 random trades."""

SHORT_JUMP_CELLS = 0.7
"""They are resolved once they span this much of a cell, and so reach well into the next node's."""

# A kink that is narrower than a cell when a fixing shifts it.

NARROW_KINK_SAFETY = 0.7
"""On the error from its variance. Richardson's table sees, and takes out, about half."""

NARROW_KINK_CELLS = 0.5
"""It is resolved once its deviation is this much of a cell."""

# A mixture of exponentials in the place of a Levy law.

MIXTURE_SAFETY = 1.5
"""On Lewis's bound, which is proved only for one fixing at the money."""

LINGERING_SHARE, LINGERING_LEVELS = 0.2, 1.6
"""The error can stand still for a while after the grid has resolved a short term. So this share of
its floor stays up to this multiple of its level, or with two strikes up to the square of that."""

EQUIVALENT_VARIANCE_DEPTH = 1.5
"""Its small jumps count as the diffusion that takes the same frequency down by exp(-this)."""

# A continuous average in the place of many fixings. The factors are 1.5 times the least that
# covered 6,400 random schedules and models, each solved in full at 61 strikes.

THINNED_SKEW = 0.27
"""For the skew that the proxy lacks. Edgeworth's term for a diffusion is 0.12."""

THINNED_KURTOSIS, THINNED_SPREAD = 0.029, 0.105
"""For the terms beyond it. A zigzag matches those less well as the variance grows."""

THINNED_CARRY = 1.45
"""For masses that grow along the window."""

THINNED_WIDE_SWING, THINNED_WIDE_ZIGZAG = 0.0165, 0.025
"""Under a large variance, a few moments are too few. A zigzag swings by this share of itself."""

THINNED_ROUGH_SWING, THINNED_ROUGH_ZIGZAG, THINNED_ROUGH_SIZE = 1.8, 0.2, 7.0
"""The same under jumps that are about this many deviations of the diffusion, or more."""

THINNED_CURVE = 2.0
"""For a curve of variance that bends between the knots."""

THINNED_CALM_VARIANCE, THINNED_CALM_GROWTH = 4.0, 1.0
"""Of the log spot and its forward, over the window: the range of that fit. Past it, the error is
raised by the root of the one ratio or the square of the other, as 1,200 more cases called for."""

THINNED_MOST_VARIANCE = 40.0
"""The range of those cases."""

BLENDED_SQUARE, BLENDED_SWING = 0.25, 1.7
"""What a blend with a coarse schedule leaves of the errors that go as a square, and of the others.
They are 1.5 times the least that covered 2,600 random schedules."""

BLENDED_EVEN_SQUARE, BLENDED_EVEN_SWING = 0.05, 0.15
"""The same from 1,500 even ones, which are so like the coarse schedule that nearly all cancels."""

BLENDED_LEVY = 0.25
"""On all four under a Levy law, whose jumps leave no copies of the kink. It is over twice the least
that covered 350 random schedules. The other factors covered 600 with nearly that margin."""

BLENDED_MOST_SHARE = 0.25
"""Of the coarse schedule. The fit went up to 0.4."""

# The Greeks: the derivatives of a call, and the difference between it and a variant of it.

DERIVED_SAFETY_POWER = 0.5
"""Of a call's safety factor, for its derivatives. They converge later, so their change from the
pass before overstates more. With the whole factor, most that were flagged were right."""

FIRST_CURVATURE_SAFETY = 2.5
"""On the first pass, u'' may be four times as wrong as both of its terms at the one strike say."""

MIXTURE_RADIANS = 5.0
"""A frequency of a mixture's error fades over so many of its radians from the kink."""

PEAK_DEPTH = 4.0
"""As EQUIVALENT_VARIANCE_DEPTH, for the width over which a proxy's error swings. Beside a spike
that width is less."""

GRAIN_SAFETY = 1.0
"""On the ripple that a lattice leaves in the density of an average. Jumps all in step would give
2, but the spot's own size puts them out of step."""

DIFFERENCE_LEVEL_SHARE = 0.5
"""Of the last level of the call itself. Coarser ones may agree by luck."""

"""Every constant of the search, each with its reason.

Work is counted in nominal seconds: plans solved, times a formula of the feeder's size. Unlike a clock, that is the
same in every run, so a search repeats exactly. The study's `search.effort` multiplies breadth, patience and work.
"""

from dataclasses import dataclass

# Ranking
PF_WEIGHT = 10.0  # one source's power factor, against the many buses that a voltage problem touches
BUDGET_WEIGHT = 1e6  # a plan that can be paid for comes before one that cannot
NOISE = 1e-7  # a smaller relative gain is within the engines' tolerance
WORST = 1e30  # stands for infinity, which pymoo cannot do arithmetic on

# Handing plans to the engines
BOOKKEEPING_S = 5e-6  # for each plan, besides its power flows
NEW_CONTROL_COST = 2.5  # times the work, as new controls take rounds of their own
WORTH_SHARING_S = 2e-3  # a smaller batch takes longer to hand to other threads than to solve
CHUNKS_BETWEEN_CHECKS = 8  # for each thread, before the time limit and Ctrl-C are looked at again
ARCHIVE_BYTES = 8_000_000  # 20,000 to 35,000 plans; a descent seldom comes back to one that is older

# Breadth: how many plans one relocation of a measure may try
RELOCATION_S = 0.4
BREADTH_RANGE = (60, 6000)  # enough for a few sizes at a score of probes; enough for every site of a small feeder
THOROUGH_FROM = 1000  # with this breadth, moves of two measures at once and many restarts can be afforded
BREADTH_PER_SHORTLISTED = 80  # retuning a shortlisted plan takes about this many more
FEWEST_SHORTLISTED = 3
FEWEST_SETTINGS_MOVED, FEWEST_SETTINGS_NEW = 2, 4  # tried at each probe; a moved measure also brings its own
REFINED_PROBES = 6  # around which the gaps are halved
NEAR = 12  # neighbouring sites that a measure may slide to: about two spans each way at a junction


@dataclass(frozen=True)
class Reach:
    """How large the neighbourhoods of a plan are."""

    slide_sites: int  # how many nearby sites a measure slides to
    slide_steps: tuple[int, ...]  # changes of its settings as it slides
    pair_slide_sites: int  # nearby sites for each of two measures that slide at once
    steps: tuple[int, ...]  # changes of one measure's settings
    pair_steps: tuple[tuple[int, int], ...]  # changes of two measures' settings at once
    retune_rounds: int  # for each shortlisted plan
    nsga_generations: int
    front_plans_at_once: int  # whose neighbours are tried before the Pareto front is worked out again


# Where plans are cheap to solve. A step of 4 crosses a limit that blocks smaller ones.
THOROUGH = Reach(
    slide_sites=NEAR,
    slide_steps=(0, -1, 1),
    pair_slide_sites=4,
    steps=(-1, 1, -2, 2, -4, 4),
    pair_steps=tuple((a, b) for a in (-1, 1, -2, 2) for b in (-1, 1, -2, 2)),
    retune_rounds=6,
    nsga_generations=30,
    front_plans_at_once=16,
)
# Where they are dear. Of the pairs, only trading one measure's step for another's is worth trying.
FRUGAL = Reach(
    slide_sites=6,
    slide_steps=(0,),
    pair_slide_sites=0,
    steps=(-1, 1),
    pair_steps=((1, -1), (-1, 1)),
    retune_rounds=2,
    nsga_generations=8,
    front_plans_at_once=4,
)

# Restarts
THOROUGH_PATIENCE = 6  # in a row without gain; enough for every seed to find the Baran and Wu optima
FRUGAL_PATIENCE = 3
PATIENCE_S = 6.0  # or this much work without gain
DISPLACING_S = 26.0  # work after which no measure is displaced any more; with the rest, a search takes about a minute

# Differential evolution only has to suggest a new start for the descent, so its runs are short.
DE_LONG, DE_SHORT = (24, 10), (16, 6)  # individuals, generations
SMALL_SPACE = 10_000  # plans; below this, pymoo's own overhead would dwarf the power flows of a long run
DE_F, DE_CR = 0.6, 0.7  # more spread and less mixing than the paper's 0.5 and 0.9, as it is there to explore
ABSENT_SHARE = 0.3  # of a site gene's range, added below 0 where a slot may be empty

# Screening on a reduced equivalent, with many descents side by side
SCREENED_PER_PAIR = 1100  # plans, times the square of the number of measures
FEWEST_SCREENED = 10_000
SCREENING_S = 18.0  # but no more work than this
SCREENING_DE = (128, 6)  # individuals and generations; its plans start the descents
DESCENTS = (256, 8)  # at first and at last; the worse ones are dropped on the way
CHANGES_AT_ONCE = 256  # shared among the descents, which keeps every lane of every thread busy
# The price of sqrt(violation), at first and at last, in interquartile ranges of the objective. A low price lets a
# descent cross plans that are just outside the limits.
PENALTY = (0.2, 2.0)
ANYWHERE, BORROW, SLIDE, RETUNE, TOGGLE = 0.2, 0.15, 0.3, 0.3, 0.1  # how often a measure changes in each way
ANOTHER_CHANGE, MOST_CHANGES = 0.35, 4  # the chance that one more is made with it
KEEPS_SETTINGS = 0.4  # the chance that a measure does, when it goes anywhere
FARTHEST_SLIDE = 12  # sites; each doubling of the distance is as likely
SHORTLISTED = 192  # plans that the full feeder then solves, half of them each on sites of its own
FINISHING_SHARE = 0.015  # of the plans screened, for the same descents on the full feeder
FINISHING_DESCENTS = (32, 4)
POLISHING_S = 1.5  # of work on the full feeder, after which no measure is tried at distant sites any more
SPARED_SHARE = 0.25  # of the work that the screening did not need, which is added to that

# Where OpenDSS searches, and zbus can solve something near
GUIDED_S = 5.0  # of OpenDSS's work for zbus's shortlist
GUIDED_RANGE = (12, 200)  # plans
SLOW_PLAN_S = 0.01  # with plans dearer than this, OpenDSS makes only small changes to the best of those

# Choosing the number of measures
FURTHER_LOSS_CUT = 0.2  # the most that one more measure is taken to cut the least losses seen
CONTENDERS = 2  # counts that lead, and as many cheaper ones that miss the limits, are searched further

# Pareto fronts
NSGA_POPULATION, NSGA_STARTS = 40, 20  # half from the front so far, half at random
FRONT_WORK_S = 20.0  # for the neighbours of the front
FEWEST_FRONT_SETTINGS = 3

# The exhaustive method
MAX_PLANS = 50_000_000
MAX_EXHAUSTIVE_S = 1200.0  # beyond 20 minutes it has surely been asked for by mistake
BLOCK_PLANS_RANGE = (16, 50_000)  # about a second's work at a time, within bounded memory
KEPT_OF_BLOCK = 200  # as runners-up

# Finalists
TWINS = 2  # the very next plans after the best, in case OpenDSS orders near ties the other way
SCANNED_FOR_RUNNERS_UP = 20_000  # plans from the top; sorting every plan's sites would take seconds
RESERVES = 24  # tried from further down the ranking, if OpenDSS finds no finalist within the limits

# A planning study's search
RESTARTS_S = 5.0  # of work, after which no new start is made
PLANNING_S = 90.0  # of work for a first search; each search that follows it has a quarter
PLANNING_BATCH_S = 1.5  # the work that one neighbourhood may take
PROBES_RANGE = (6, 60)  # sites tried for a new measure
SHORTLIST_RANGE = (2, 8)  # changed plans that are retuned before they are judged
STEPS = (-1, 1, -2, 2, -4, 4, -8, 8)  # changes of one setting; the first four where plans are dear
PRICE_LADDER = (1.0, 30.0, 3000.0)  # times the price of a violation, until a plan holds
ANY_PRICE = 100.0  # times a measure's capital: the last rung at the least, however little a cure is worth
PLANNING_PATIENCE = 4  # restarts in a row without gain
SHORTLIST_ROUNDS = 3
JUSTIFIED_AT_ONCE = 8  # plans whose measures are each taken out in turn, in one batch
NEARLY_CURED = 0.1  # of the violation with no plan: the rest is then worth the next price on the ladder
LIKELY_SAVING = 0.02  # of the annual cost: the most that one change of a setting is taken to save
RESTARTS_FROM_SHARE = 0.5  # a search with less of the work only mends the plan that it is given

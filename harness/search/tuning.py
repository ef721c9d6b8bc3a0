"""Every constant of the search is here, with its reason. docs/benchmarks.md has what each part buys.

Work is counted in nominal seconds: plans solved, times a formula of the feeder's size. Unlike a clock, that is the
same in every run, so a search repeats exactly. The study's `search.effort` multiplies breadth, patience and work.
"""

# Ranking
PF_WEIGHT = 10.0  # one source's power factor, against the many buses that a voltage problem touches
UNBALANCE_WEIGHT = 10.0  # likewise, since only the worst customer's counts
BUDGET_WEIGHT = 1e6  # a plan that can be paid for comes before one that cannot
NOISE = 1e-7  # a smaller relative gain is within the engines' tolerance
WORST = 1e30  # stands for infinity, which pymoo cannot do arithmetic on

# Handing plans to the engines
BOOKKEEPING_S = 5e-6  # for each plan, besides its power flows
NEW_CONTROL_COST = 2.5  # times the work, as new controls take rounds of their own
WORTH_SHARING_S = 2e-3  # a smaller batch takes longer to hand to other threads than to solve
CHUNKS_BETWEEN_CHECKS = 8  # for each thread, so that the time limit and Ctrl-C are noticed within a second or so
ARCHIVE_BYTES = 8_000_000  # 20,000 to 35,000 plans; a descent seldom comes back to one that is older

# Neighbourhoods. Their breadth is how many plans one of them may have.
BREADTH_RANGE = (60, 6000)  # enough for a few sizes at a score of probes; enough for every site of a small feeder
WIDE_FROM = 1000  # with this breadth, long steps and many restarts can be afforded, and nothing need be screened
BREADTH_PER_SHORTLISTED = 80  # retuning a shortlisted plan takes about this many more
STEPS = (-1, 1, -2, 2, -4, 4, -8, 8)  # of one setting; a long one crosses a limit that blocks the short ones
SHORT_STEPS = STEPS[:4]  # where the breadth is narrow, and for random moves
NEAR, NEAR_IF_NARROW = 12, 4  # sites that a measure may slide to: about two spans each way at a junction, or one
LONG_SLIDES = (3, 8, 20, 50)  # sites along the same path; they grow geometrically, so a few cross a long feeder

# Differential evolution only has to suggest a new start for a descent, so its runs are short.
DE_POPULATION, DE_GENERATIONS = 16, 6
DE_F, DE_CR = 0.6, 0.7  # more spread and less mixing than the paper's 0.5 and 0.9, as it is there to explore

# The descent of a fixed study
RELOCATION_S = 0.4  # of work for moving one measure anywhere, so that a descent takes seconds on any feeder
FEWEST_SETTINGS_MOVED, FEWEST_SETTINGS_NEW = 2, 4  # tried at each probe; a moved measure also brings its present ones
REFINED_PROBES = 6  # around which the gaps are halved; several, as the best site may lie on another lateral
FEWEST_SHORTLISTED = 3  # sites that are retuned: the fewest that leave room for one just outside the limits
RETUNE_ROUNDS = 6  # of single steps, which crosses the gap between two of the settings tried at a probe
PATIENCE = 12  # restarts without gain, for each contending count; enough for the Baran and Wu optima on every seed
FEWEST_IN_RESTARTS = PATIENCE * DE_POPULATION * DE_GENERATIONS  # plans; it is quicker to try all of a smaller space
PATIENCE_S = 10.0  # or this much work without gain, which is a few descents where plans are slow to solve
FURTHER_LOSS_CUT = 0.2  # the most that one more measure is taken to cut the least losses seen
CONTENDERS = 2  # counts that lead, and as many cheaper ones outside the limits; a restart may change their order
FRONT_WORK_S = 20.0  # for the neighbours of a Pareto front, which is about what its ends take
FRONT_PLANS_AT_ONCE = 8  # whose neighbours are tried before the front is sorted again, and dominated plans dropped

# Screening on a reduced equivalent, with many descents side by side
SCREENED_PER_PAIR = 1100  # plans, times the square of the number of measures, since measures interact in pairs
FEWEST_SCREENED = 10_000  # which gives the descents 40 rounds
SCREENING_S = 18.0  # but no more work than this, so that a search takes about half a minute
DESCENTS = (256, 8)  # at first and at last. Each round tries 256 moves, which keeps every lane of every thread busy
# The price of sqrt(violation), at first and at last, in interquartile ranges of the objective. A low price lets a
# descent cross plans that are just outside the limits.
PENALTY = (0.2, 2.0)
ANOTHER_MOVE = 0.35  # the chance that a random move comes with one more, since some gain only together
SPREAD_ABOUT_NEUTRAL = 1 / 8  # of a setting's range; a random plan with settings near their ends seldom converges
MOST_IDLE_ROUNDS = 20  # that meet no new plan; a small space is then used up
SHORTLISTED = 192  # plans that the whole feeder then solves, since the equivalent may rank near ties wrongly
POLISHING_S = 3.0  # of work on the whole feeder, for the sites that the equivalent lacks

# Where OpenDSS searches, and zbus can solve something near
GUIDED_S = 5.0  # of OpenDSS's work for zbus's shortlist, which is a small part of a search
GUIDED_RANGE = (12, 200)  # plans: enough for runners-up on the slowest feeder, and no more than a descent's first step
SLOW_PLAN_S = 0.01  # with plans slower than this, a whole search in OpenDSS would take minutes
NEARLY_FEASIBLE = 0.2  # of the objective, for each unit of sqrt(violation): the guide's limits are only nearly right

# The exhaustive method
MAX_PLANS, MAX_EXHAUSTIVE_S = 50_000_000, 1200.0  # beyond 20 minutes it has surely been asked for by mistake
BLOCK_PLANS_RANGE = (16, 50_000)  # about a second's work at a time, within bounded memory
KEPT_OF_BLOCK = 200  # as runners-up

# Finalists
TWINS = 2  # the very next plans after the best, in case OpenDSS orders near ties the other way
SCANNED_FOR_RUNNERS_UP = 20_000  # plans from the top; sorting every plan's sites would take seconds
RESERVES = 24  # tried from further down the ranking, if OpenDSS finds no finalist within the limits

# The variable-neighbourhood search of a planning study
PLANNING_S = 90.0  # of work for a first search, which bounds the study of a large feeder to minutes
PLANNING_BATCH_S = 1.5  # of work for one neighbourhood, so that a search has time for dozens
RESTARTS_S = 5.0  # of work, after which no new start is made: only small feeders can afford them
PLANNING_PATIENCE = 4  # restarts in a row without gain, which is two of each sort
RESTARTS_FROM_SHARE = 0.5  # a search with less of the work only repairs the plan that it is given
PROBES_RANGE = (6, 60)  # sites tried for a new measure; slides reach those between them
SHORTLIST_RANGE, SHORTLIST_ROUNDS = (2, 8), 3  # plans, and rounds of retuning: a move pays only once the rest adapts
MOVES_REMEMBERED = 512  # lists of one measure's moves, of some 50 kB each; a descent comes back to only a few
PRICE_LADDER = (1.0, 30.0, 3000.0)  # times the price of a violation; a low one first lets cheap measures do their part
ANY_PRICE = 100.0  # times a measure's capital: the last rung at the least, however little feasibility is worth
NEARLY_FIXED = 0.1  # of the violation with no plan: the rest is then worth the next price on the ladder
JUSTIFIED_AT_ONCE = 8  # plans whose measures are each taken out in turn, which fills one batch
LIKELY_SAVING = 0.02  # of the annual cost: the most that one change of a setting is taken to save
TIE_BREAK = 1e-4  # of the annual cost, which orders plans of the same capital and no others

# Branch exchange, which finds the layouts that a search may use
EXCHANGES_PER_TIE = 100  # steps without gain, for each open point that may move; the published optima take fewer
EXCHANGES_BEFORE_RESTART = 25  # steps without gain, by which a tabu search has wandered far from its best layout
EXCHANGE_WORK = 1e9  # in entries of an array, which is some seconds; it bounds the search of a long feeder
EXCHANGE_OVERHEAD = 300  # for each bus, what a step costs besides the estimates, in the same units
EXCHANGE_PENALTY = 1.0  # of today's objective, for a whole rating too much or for 1 pu outside, summed over the buses
BEST_LAYOUTS = 4  # that are solved in full, since the estimate leaves out unbalance and the controls

# A fixed study of a list of measures
REASSIGNMENT_S = 60.0  # of work, after which a large feeder keeps the moves between phases that it has
MOVES_TOGETHER = 60  # the best single moves, which a descent also tries all at once, and every shorter run of them
PAIRS_S, MOST_PAIRS = 10.0, 20_000  # for fitting the quadratic, which then covers the 100 sites that matter most
MOST_COMBINED = 6  # changes in one step; the quadratic is too far out for more
BEAM, SOLVED_OF_BEAM = 200, 20  # combinations of each size that are grown further, and that are solved
MOST_GROUPS = 60  # of sites whose phases are exchanged together; the largest, since a few moves do for a small one
RANDOM_MOVES = (1, 5)  # of a restart, from the first to under the second
REASSIGNMENT_PATIENCE = 20  # restarts without gain; enough to beat the published optima on every seed

# Stages
UNSOLVED_SCORE = 1e6  # stands for the infinite scores of a plan that no scenario solves, as bare feeders may not
OFFERED_S, OFFERED_RANGE = 0.5, (8, 300)  # of work for each list of plans that a year is offered, and their number
MOST_ENUMERATED = 4000  # plans, for the exhaustive method; the steps between two years grow as its square
STAGE_PASSES = (1, 5)  # over the stages' neighbours, where verifying takes seconds and where not; the first gains most
STAGE_SETBACKS = (6, 15)  # failed verifications of one path after another, where they take seconds and where not
SCANNED_FOR_LEADERS = 2000  # plans from the top of a year's ranking, most of which differ only in their settings
MOST_LEADERS = 100  # plans of one search, no two with the same equipment, that the other years are offered
SWEEP_STEPS = 36  # at which plans with switched banks are screened; the usual assumed range has as many
RETUNED_LEADERS = 30  # of a year's best plans, whose settings are tried one by one in that sweep

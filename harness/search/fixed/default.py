"""The default search of a fixed study, in the form that suits what a plan costs to solve."""

import numpy as np

from harness.search import tuning
from harness.search.evaluator import Evaluator
from harness.search.fixed.descent import Descent
from harness.search.fixed.frugal import frugal_search
from harness.search.fixed.multistart import multistart_search
from harness.search.fixed.screened import screened_search, screener_of


def default_search(evaluate: Evaluator, objective: int, seed: int) -> None:
    """What it finds is left in the evaluator's archive."""
    descent, rng = Descent(evaluate, objective), np.random.default_rng(seed)
    if descent.reach is tuning.THOROUGH:
        multistart_search(descent, rng)
    elif screen := screener_of(evaluate):
        screened_search(descent, screen, rng)
    else:
        frugal_search(descent, rng)

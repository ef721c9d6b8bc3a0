"""The default search of a fixed study, in the form that suits what a plan costs to solve."""

import numpy as np

from harness.search import tuning
from harness.search.descent import Descent
from harness.search.evaluator import Evaluator
from harness.search.frugal import frugal_search
from harness.search.screened import screened_search, screener_of
from harness.search.thorough import thorough_search


def default_search(evaluate: Evaluator, objective: int, seed: int) -> None:
    """What it finds is left in the evaluator's archive."""
    descent, rng = Descent(evaluate, objective), np.random.default_rng(seed)
    if descent.reach is tuning.THOROUGH:
        thorough_search(descent, rng)
    elif screen := screener_of(evaluate):
        screened_search(descent, screen, rng)
    else:
        frugal_search(descent, rng)

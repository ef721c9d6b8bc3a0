"""The default search: build greedily, descend, then restart from DE until nothing better turns up."""

import numpy as np

from harness.search import tuning
from harness.search.descent import Descent
from harness.search.evaluator import Evaluator
from harness.search.frugal import frugal_search
from harness.search.thorough import thorough_search


def default_search(evaluate: Evaluator, objective: int, seed: int) -> None:
    """What it finds is left in the evaluator's archive."""
    space, descent = evaluate.space, Descent(evaluate, objective)
    if not space.may_omit:
        evaluate(space.padded(space.empty()))  # something to show, however soon the search is stopped
    search = thorough_search if descent.reach is tuning.THOROUGH else frugal_search
    search(descent, np.random.default_rng(seed))

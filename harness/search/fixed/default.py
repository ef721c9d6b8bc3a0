"""Run the default search of a fixed study, in the form that suits what a plan costs to solve."""

from harness.search.evaluator import Evaluator
from harness.search.fixed.descent import Descent
from harness.search.fixed.multistart import multistart_search
from harness.search.fixed.named_measures import named_measures_search
from harness.search.fixed.screened import screened_search, screener_of


def default_search(evaluate: Evaluator, objective: int, seed: int) -> None:
    """Search, and leave the plans in the evaluator's archive."""
    descent = Descent(evaluate, objective, seed)
    if not all(block.candidates.genes.movable for block in evaluate.space.blocks):  # not new devices alone
        named_measures_search(descent)
    elif not descent.neighbourhoods.wide and (screen := screener_of(evaluate)):
        screened_search(descent, screen)
    else:
        multistart_search(descent)

"""The report of any outcome: as figures, and as files."""

import io
from typing import TYPE_CHECKING, TypeAlias

from harness.model.result import Comparison, Fleet, Reproduction, Result, Simulation, Solution, Validation
from harness.report.blocks import Document
from harness.report.html import render
from harness.report.pages import batch, compare, optimize, paper, simulate, solve, validate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Outcome: TypeAlias = Result | Solution | Simulation | Validation | Reproduction | Comparison | Fleet


def document(outcome: Outcome) -> Document:
    match outcome:
        case Result():
            return optimize.document(outcome)
        case Solution():
            return solve.document(outcome)
        case Simulation():
            return simulate.document(outcome)
        case Validation():
            return validate.document(outcome)
        case Reproduction():
            return paper.document(outcome)
        case Comparison():
            return compare.document(outcome)
        case Fleet():
            return batch.document(outcome)
    raise TypeError(f"expected the outcome of a harness function, not {type(outcome).__name__}")


def plots(outcome: Outcome) -> dict[str, "Figure"]:
    """The matplotlib figures of an outcome's report, by the names of their files.

    Args:
        outcome: What any of the commands' functions returned.
    """
    return {plot.name: plot.draw() for plot in document(outcome).plots}


def report_files(outcome: Outcome) -> dict[str, bytes]:
    images = {}
    for name, figure in plots(outcome).items():
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=120, metadata={"Software": None})
        images[name] = buffer.getvalue()
    page = render(document(outcome), images).encode()
    return {"report.html": page} | {f"{name}.png": data for name, data in images.items()}

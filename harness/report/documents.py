"""The report of any outcome: as figures, and as files."""

import io
from typing import TYPE_CHECKING, TypeAlias

from harness.model.result import Comparison, Fleet, Reproduction, Result, Solution, Validation
from harness.report import optimized, others
from harness.report.blocks import Document
from harness.report.page import render

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Outcome: TypeAlias = Result | Solution | Validation | Reproduction | Comparison | Fleet


def document(outcome: Outcome) -> Document:
    match outcome:
        case Result():
            return optimized.document(outcome)
        case Solution():
            return others.solution(outcome)
        case Validation():
            return others.validation(outcome)
        case Reproduction():
            return others.reproduction(outcome)
        case Comparison():
            return others.comparison(outcome)
        case Fleet():
            return others.fleet(outcome)
    raise TypeError(f"expected the outcome of a harness function, not {type(outcome).__name__}")


def plots(outcome: Outcome) -> dict[str, "Figure"]:
    """The matplotlib figures of an outcome's report, by the names of their files."""
    return {plot.name: plot.draw() for plot in document(outcome).plots}


def report_files(outcome: Outcome) -> dict[str, bytes]:
    images = {}
    for name, figure in plots(outcome).items():
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=120, metadata={"Software": None})
        images[name] = buffer.getvalue()
    page = render(document(outcome), images).encode()
    return {"report.html": page} | {f"{name}.png": data for name, data in images.items()}

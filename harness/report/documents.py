"""The report of any outcome: as figures, as files, and in a notebook."""

from typing import TYPE_CHECKING, TypeAlias, get_args

from harness.model.outcome.comparison import Comparison
from harness.model.outcome.fleet import Fleet
from harness.model.outcome.hosting import Hosting
from harness.model.outcome.reproduction import Reproduction
from harness.model.outcome.result import Result
from harness.model.outcome.simulation import Simulation
from harness.model.outcome.solution import Solution
from harness.model.outcome.validation import Validation
from harness.report import html
from harness.report.blocks import Document, Plot
from harness.report.pages import batch, compare, hosting, optimize, paper, simulate, solve, validate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Outcome: TypeAlias = Result | Solution | Simulation | Hosting | Validation | Reproduction | Comparison | Fleet


def document(outcome: Outcome) -> Document:
    match outcome:
        case Result():
            return optimize.document(outcome)
        case Solution():
            return solve.document(outcome)
        case Simulation():
            return simulate.document(outcome)
        case Hosting():
            return hosting.document(outcome)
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


def _png(plot: Plot) -> bytes:
    from harness.report.plots.png import png_of  # matplotlib is slow to load, and many runs draw nothing

    return png_of(plot.draw())


def report_files(outcome: Outcome) -> dict[str, bytes]:
    report = document(outcome)
    images = {plot.name: _png(plot) for plot in report.plots}
    return {"report.html": html.page(report, images).encode()} | {f"{name}.png": data for name, data in images.items()}


def _in_a_notebook(outcome: Outcome) -> str:
    report = document(outcome)
    return html.notebook_cell(report, {plot.name: _png(plot) for plot in report.plots[:1]})


# IPython looks for this method. It is attached here, since the model knows nothing of reports.
for _kind in get_args(Outcome):
    _kind._repr_html_ = _in_a_notebook

"""The part of a report that is about the loading of lines and transformers."""

from harness.model.outcome.result import Result
from harness.model.text import counted
from harness.report.blocks import Bullets, Part, Table
from harness.report.overload_words import overload_count
from harness.report.words import rating_words

_LISTED = 8


def overloads_left(result: Result) -> str:
    """For the verdict."""
    left = result.details.diagnoses[1].overloads
    if count := overload_count(left):
        no_limit = "" if result.details.loading.enforced else ", which this study does not treat as a limit"
        return f"It leaves {count}{no_limit}."
    if over := left.over_a_default:
        return (
            f"It leaves {counted(len(over), 'element')} at up to {100 * left.loading[over[0]]:.0f} % of a rating "
            "that is only OpenDSS's default, and so is not enforced."
        )
    return ""


def loading(result: Result) -> list[Part]:
    found, table = result.details.loading, result.loading
    if not len(table):
        return []
    rows = [
        [
            row.element,
            rating_words(row.rating_before_amps, row.rating_is_stated),
            f"{100 * row.before:.0f}",
            rating_words(row.rating_after_amps) if row.rating_after_amps != row.rating_before_amps else "",
            f"{100 * row.after:.0f}",
        ]
        for row in table[:_LISTED].itertuples()
    ]
    before, after = (diagnosis.overloads for diagnosis in result.details.diagnoses)
    text = (
        f"Elements over {100 * found.limit:.3g} % of a stated rating at some time: {len(before.counted):,} before, "
        f"{len(after.counted):,} after."
    )
    if before.over_a_default or after.over_a_default:
        text += f" Over a default rating: {len(before.over_a_default):,} before, {len(after.over_a_default):,} after."
    if found.enforced:
        text += " These figures have no margin. As a limit, loading must be met with the margin too."
    if not table["rating_is_stated"][:_LISTED].all():
        text += " A default rating is OpenDSS's, where the model gives none; it is never a limit."
    header = ["The most loaded", "Rating (A)", "Before (%)", "New rating (A)", "After (%)"]
    if not any(row[3] for row in rows):
        header, *rows = ([*row[:3], row[4]] for row in (header, *rows))
    return [
        f"{text} loading.csv has every one.",
        Table(header, rows),
        *([Bullets(found.advice)] if found.advice else []),
    ]

"""The part of a report that is about the loading of lines and transformers."""

from harness.model.result import Result, overloaded
from harness.model.text import counted
from harness.report.blocks import Bullets, Part, Table
from harness.report.words import rating_words

_LISTED = 8


def overloads_left(result: Result) -> str:
    """For the verdict, where loading was no limit."""
    loading, table = result.details.loading, result.loading
    over = table[overloaded(table, loading.limit, "after")]
    stated = over[over["rating_is_stated"]]
    if len(stated) and not loading.enforced:
        return (
            f"It leaves {counted(len(stated), 'element')} overloaded, at up to {100 * stated['after'].max():.0f} % of "
            "the normal rating, which this study does not treat as a limit."
        )
    if len(over) and not len(stated):
        return (
            f"It leaves {counted(len(over), 'element')} at up to {100 * over['after'].max():.0f} % of a rating that is "
            "only OpenDSS's default, and so is not enforced."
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
    stated = table["rating_is_stated"]
    before, after = (overloaded(table, found.limit, when) for when in ("before", "after"))
    text = (
        f"Elements over {100 * found.limit:.3g} % of a stated rating at some time: {(before & stated).sum():,} before, "
        f"{(after & stated).sum():,} after."
    )
    if ((before | after) & ~stated).any():
        text += f" Over a default rating: {(before & ~stated).sum():,} before, {(after & ~stated).sum():,} after."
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

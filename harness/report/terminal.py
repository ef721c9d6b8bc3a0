"""A report on the terminal. Names are printed as they are, never read as markup."""

import textwrap

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from harness.report.blocks import Bullets, Table
from harness.report.documents import Outcome, document

_COLUMNS, _LABEL_COLUMNS = 100, 9


def show(outcome: Outcome) -> None:
    console, report = Console(markup=False, highlight=False, emoji=False), document(outcome)
    console.width = min(console.width, _COLUMNS) if console.is_terminal else _COLUMNS

    def say(text: str, style: str = "", first: str = "") -> None:
        """A name is never broken, so that it can be copied."""
        indent = " " * len(first)
        lines = textwrap.wrap(
            text,
            console.width,
            initial_indent=first,
            subsequent_indent=indent,
            break_long_words=False,
            break_on_hyphens=False,
        )
        console.print(Text("\n".join(lines), style), soft_wrap=True)

    say(report.headline, "bold blue" if report.good else "bold red")
    for label, line in report.summary.lines.items() if report.summary else ():
        say(line, first=f"{label}:".ljust(_LABEL_COLUMNS))
    for section in report.brief:
        console.print()
        if section.title:
            say(section.title, "bold")
        for k, part in enumerate(section.parts):
            if isinstance(part, Table):
                if k and isinstance(section.parts[k - 1], Table):
                    console.print()
                console.print(_table(part))
            elif isinstance(part, Bullets):
                for item in part.items:
                    say(item, first="  - ")
            elif isinstance(part, str):
                say(part)
    if out := getattr(outcome, "out", None):
        console.print(f"\nOpen {out / 'report.html'}", soft_wrap=True)


def _table(part: Table) -> RichTable:
    table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True, pad_edge=False)
    for k, heading in enumerate(part.header):
        widest = None if k in part.left else max((len(str(row[k])) for row in part.rows), default=0)
        table.add_column(
            Text(heading), justify="left" if k in part.left else "right", overflow="fold", min_width=widest
        )
    for row in part.rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    return table

"""A report on the terminal. Names are printed as they are, never read as markup."""

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from harness.report.blocks import Bullets, Table
from harness.report.documents import Outcome, document

_PIPED_WIDTH = 160


def show(outcome: Outcome) -> None:
    console, report = Console(markup=False, highlight=False, emoji=False), document(outcome)
    if not console.is_terminal:
        console.width = _PIPED_WIDTH
    console.print(Text(report.verdict, "bold blue" if report.good else "bold red"), soft_wrap=True)
    for section in (section for section in report.sections if section.brief):
        console.print(Text(f"\n{section.title}".rstrip(" "), "bold"), end="\n" if section.title else "", soft_wrap=True)
        for part in section.parts:
            if isinstance(part, Table):
                console.print(_table(part))
            elif isinstance(part, Bullets | str):
                for line in [part] if isinstance(part, str) else [f"  - {item}" for item in part.items]:
                    console.print(line, soft_wrap=True)
    if out := getattr(outcome, "out", None):
        console.print(f"\nWritten to {out}. Open report.html there.", soft_wrap=True)


def _table(part: Table) -> RichTable:
    table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True)
    for k, heading in enumerate(part.header):
        widest = None if k in part.left else max((len(row[k]) for row in part.rows), default=0)
        table.add_column(
            Text(heading), justify="left" if k in part.left else "right", overflow="fold", min_width=widest
        )
    for row in part.rows:
        table.add_row(*map(Text, row))
    return table

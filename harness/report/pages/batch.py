"""The report of `batch`."""

from harness.model.result import Fleet
from harness.model.text import counted
from harness.report.blocks import Bullets, Document, Section, frame_table
from harness.report.words import ILLUSTRATIVE


def document(outcome: Fleet) -> Document:
    done, failed = (outcome.table[outcome.table["status"] == status] for status in ("done", "failed"))
    verdict = (
        f"Finished {len(done)} of {counted(len(outcome.table), 'feeder')}: "
        f"{int(done['feasible'].sum())} within the limits "
        f"with their plans, {len(failed)} failed."
    )
    sections = []
    if len(failed):
        sections.append(Section("Failed", [Bullets([f"{row.name}: {row.error}" for row in failed.itertuples()])]))
    if len(done):
        invented = bool(done["illustrative_prices"].any())
        columns = [
            ("rank", "Rank", "d"),
            ("name", "Feeder", ""),
            ("violations_before", "Buses outside, before", ",.0f"),
            ("violations_after", "After", ",.0f"),
            ("v_min_before", "Lowest pu, before", ".4f"),
            ("v_min_after", "After", ".4f"),
            ("losses_saved_kw", "Losses saved (kW)", ",.1f"),
            ("capital", "Capital (illustrative)" if invented else "Capital", ",.0f"),
            ("plan", "Plan", ""),
        ]
        note = (
            "Ranked by need (buses outside the limits), then by benefit (losses saved). "
            "Each feeder's folder has its own report."
        )
        sections.append(Section("Feeders", [frame_table(done, columns), note, *([ILLUSTRATIVE] if invented else [])]))
    return Document("Fleet summary", verdict, outcome.passed, sections)

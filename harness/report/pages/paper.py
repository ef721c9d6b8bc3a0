"""The report of `paper`."""

from functools import partial

from harness.model.outcome.reproduction import Reproduction
from harness.report.blocks import Bullets, Code, Document, Part, Plot, Section, frame_table
from harness.report.pages.today import sides_of
from harness.report.plots import feeder_map
from harness.report.plots import paper as charts

_NOT_ON_SCREEN = ("cut_printed_percent", "outside_6_percent", "power_factor_side", "devices")


def document(outcome: Reproduction) -> Document:
    joint, table = outcome.scenarios["joint"], outcome.table
    solved = table[table["source"] == "opendss"]
    cut = solved["cut_percent"].to_numpy()
    verdict = (
        f"On our reconstructed feeder, the paper's method cuts deviation by {cut[-2]:.1f} % in "
        "scenario 5 (the paper: 94 %). "
        f"Our joint search cuts it by {cut[-1]:.1f} %."
    )
    columns = [
        ("scenario", "Scenario", ""),
        ("source", "From", ""),
        ("deviation", "Deviation", ".4f"),
        ("cut_percent", "Cut (%)", ".1f"),
        ("cut_printed_percent", "As printed", "g"),
        ("below_5_percent", "Under -5 %", ".0f"),
        ("outside_6_percent", "Outside ±6 %", ".0f"),
        ("lowest_kv", "Lowest kV", ".2f"),
        ("power_factor", "pf", ".3f"),
        ("power_factor_side", "", ""),
        ("devices", "Devices", ""),
    ]
    shown = table.assign(
        scenario=table["scenario"].where(~table["scenario"].duplicated(), ""),
        devices=table["devices"].where(table["source"] != "opendss", "the same"),
    )
    notes = [
        f"{joint.details.provenance} It is fitted to the base case only, so its bus numbers are not the paper's.",
        "The paper's deviation is on an unknown scale: compare the cuts, not the raw values.",
        "Scenarios 1 to 5 were searched with the paper's method on the Gauss-Seidel engine. OpenDSS "
        "then solved each plan.",
    ]
    plots: list[Part] = [
        Plot(
            "profiles",
            "The voltage profile of each scenario; ±6 % is dashed.",
            partial(charts.scenario_profiles, outcome),
        ),
        Plot("comparison", "The paper's figures beside ours.", partial(charts.scenario_bars, outcome)),
        Plot(
            "convergence",
            "Scenario 5 has two stages: capacitors, then regulators.",
            partial(charts.scenario_convergence, outcome),
        ),
    ]
    pictures: list[Part] = [
        Plot(
            "map",
            "Scenario 5's devices, placed by the joint search. Each bus is at its worst over an assumed range of load, "
            "though the paper's fixed taps are chosen for the peak alone.",
            partial(feeder_map.draw, sides_of(joint), joint.plan),
        )
    ]
    error = max(result.agreement["plan_voltage_error_pu"] for result in outcome.scenarios.values())
    agreement = Section(
        "Agreement with OpenDSS", [f"On the six plans, our engines and OpenDSS differ by at most {error:.1e} pu."]
    )
    sections = [
        Section("Results", [frame_table(shown, columns), Bullets(notes)]),
        Section("Plots", [*plots, *pictures], brief=False),
        agreement,
        Section("How to rerun it", [Code(f"harness paper --seed {joint.study['seed']}")], brief=False),
    ]
    # A screen has room for one of ours beside each of the paper's, and none for the devices.
    brief = frame_table(shown[table["source"] != "opendss"], [c for c in columns if c[0] not in _NOT_ON_SCREEN])
    screen = [Section("Results", [brief, Bullets(notes)]), agreement]
    return Document("Carreño and Avilés (2022), reproduced", verdict, True, sections, screen)

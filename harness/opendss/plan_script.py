"""plan.dss and changes.dss: a plan's commands, in the order that a user's OpenDSS runs them."""

import re
from collections.abc import Sequence

from harness.model.feeder.network import Network
from harness.model.feeder.new_unit import Unit
from harness.model.plans.commands import Commands
from harness.model.time.readings import TimeAxis


def plan_lines(network: Network, commands: Commands) -> list[str]:
    """plan.dss: the solution settings and the state that the figures are for, then the measures."""
    return setup_lines(network, commands) + measure_lines(commands)


def setup_lines(network: Network, commands: Commands) -> list[str]:
    lines = ["! Written by opendss-harness. Compile the untouched master, redirect this file, and solve."]
    lines += network.preamble
    if commands.controlled and not network.controls_on:
        lines += ["! The model holds its own controls off; the new ones must act.", *network.holding]
    if commands.shifted:
        lines.append("! The nodes of a moved lateral keep their old numbers here. changes.dss renumbers them.")
    return lines


def change_lines(network: Network, commands: Commands, relabelling: Sequence[str]) -> list[str]:
    """changes.dss: the measures alone, and then the commands that renumber the nodes of moved laterals."""
    lines = ["! Written by opendss-harness. The measures alone: redirect this file at the end of your model."]
    if commands.controlled and not network.controls_on:
        lines.append("! The model sets controlmode=off, so the new controls will not act until you change that.")
    if commands.inverter_controls:
        lines.append("! An InvControl takes many control iterations: your model needs maxcontroliter=100 or more.")
    lines += measure_lines(commands)
    if relabelling:
        lines += ["", "! Everything on a moved lateral takes the numbers of its new phases", *relabelling]
        lines += ["makebuslist", "init"]
    return lines


def allocation_lines(commands: Sequence[str], axis: TimeAxis) -> list[str]:
    """allocation.dss, with which plan.dss begins too."""
    hour, seconds = divmod(round(axis.first_step * axis.step.total_seconds()), 3600)
    run = f"set mode=yearly stepsize={axis.step.total_seconds():g}s number={axis.count} hour={hour} sec={seconds}"
    return [
        f"! Written by opendss-harness: the loads as allocated from the readings of {axis.span}.",
        f"! Redirect this file at the end of your model. To run that period: {run}",
        *commands,
        "",
    ]


def connection_lines(units: Sequence[Unit]) -> list[str]:
    """connections.dss, which plan.dss has too."""
    header = "! Written by opendss-harness: the study's new connections. They go at the end of your model."
    return [header, *(command for unit in units for command in unit.commands), ""] if units else []


def measure_lines(commands: Commands) -> list[str]:
    lines = []
    if commands.first:
        lines += [
            "",
            "! Until it has solved, OpenDSS keeps a line's own r1 and x1 in place of a new line code's",
            *commands.first,
        ]
    if commands.elements:
        lines += ["", "! New devices", *(f"new {name} {properties}" for name, properties in commands.elements)]
    for reason in dict.fromkeys(alteration.reason for alteration in commands.alterations):
        lines += ["", f"! {reason}"]
        lines += [command for change in commands.alterations if change.reason == reason for command in change.commands]
    if commands.bus_settings:
        # Without `init`, the next solve starts its further nodes from whatever OpenDSS's memory holds, NaN included.
        lines += ["makebuslist", *commands.bus_settings, "init"]
    return lines


def without_comments(lines: list[str]) -> list[str]:
    return [line for line in lines if line and not line.startswith("!")]


def encode(commands: list[str], spellings: dict[str, bytes]) -> bytes:
    """plan.dss, with each name in the bytes that the user's own files give it: OpenDSS matches bytes."""
    words = re.split(r"""([\s,=.!"'()\[\]{}]+)""", "\n".join([*commands, ""]))
    return b"".join(word.encode() if word.isascii() else spellings.get(word.lower(), word.encode()) for word in words)

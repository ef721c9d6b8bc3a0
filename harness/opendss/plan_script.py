"""plan.dss: a plan's commands, in the order that a user's OpenDSS runs them."""

import re
from itertools import groupby

from harness.model.commands import Commands, quoted
from harness.model.network import Network


def plan_lines(network: Network, commands: Commands) -> list[str]:
    lines = ["! Written by opendss-harness. Compile the untouched master, redirect this file, and solve."]
    lines += network.preamble
    if commands.controlled and not network.controls_on:
        lines += ["! The model holds its own controls off; the new ones must act.", *only_new_controls_act(network)]
    if commands.elements:
        lines += ["", "! New devices", *(f"new {name} {properties}" for name, properties in commands.elements)]
    for reason, alterations in groupby(commands.alterations, lambda alteration: alteration.reason):
        lines += ["", f"! {reason}", *(alteration.command for alteration in alterations)]
    if commands.bus_settings:
        lines += ["makebuslist", *commands.bus_settings]
    return lines


def without_comments(lines: list[str]) -> list[str]:
    return [line for line in lines if line and not line.startswith("!")]


def only_new_controls_act(network: Network) -> list[str]:
    return [*(f"edit {quoted(control.name)} enabled=no" for control in network.controls), "set controlmode=static"]


def encode(commands: list[str], spellings: dict[str, bytes]) -> bytes:
    """plan.dss, with each name in the bytes that the user's own files give it: OpenDSS matches bytes."""
    words = re.split(r"""([\s,=.!"'()\[\]{}]+)""", "\n".join([*commands, ""]))
    return b"".join(word.encode() if word.isascii() else spellings.get(word.lower(), word.encode()) for word in words)

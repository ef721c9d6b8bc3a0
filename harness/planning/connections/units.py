"""Add a study's connections to the model."""

import re
from collections.abc import Iterator

from harness.model.errors import StudyError
from harness.model.feeder.laterals import phase_letters
from harness.model.feeder.network import Network
from harness.model.feeder.new_unit import Unit
from harness.model.outcome.ahead import Impact
from harness.opendss.feeder import Feeder
from harness.opendss.script.contents import Script
from harness.planning.inputs.new_units import UnitWriter, find_bus, unit_nodes
from harness.planning.inputs.outlook import grown_by, in_order
from harness.planning.problem import Problem
from harness.study.load_tables import Connection
from harness.study.schema import Study


def connected(script: Script, study: Study, threads: int) -> Script:
    """Return the script with every connection, in the order that they are made."""
    if not study.connections:
        return script
    with Feeder(script, threads) as feeder:
        return script.with_units(list(_units(feeder, study)))


def _units(feeder: Feeder, study: Study) -> Iterator[Unit]:
    """Growth scales every load, so a new one is written at the size that grows to its kW by its own year."""
    network, writer = feeder.network, UnitWriter(feeder, study, as_by_hand=True)
    elements = [load.name for load in network.customers] + [unit.name for unit in network.equipment.generation]
    taken = {element.partition(".")[2] for element in elements}
    for connection in in_order(study):
        word = re.sub(r"[^a-z0-9]+", "_", connection.name.lower()).strip("_") or connection.kind
        names = (f"connection_{word}" + (f"_{k}" if k > 1 else "") for k in range(1, len(taken) + 2))
        taken.add(name := next(name for name in names if name not in taken))
        kw = connection.kw / grown_by(study, connection.year) if connection.kind == "load" else connection.kw
        bus, nodes = _place(network, connection)
        try:
            yield writer.unit(name, connection.kind, bus, nodes, kw, connection)
        except StudyError as error:
            raise StudyError(f"The connection '{connection.name}': {error}") from None


def _place(network: Network, connection: Connection) -> tuple[int, tuple[int, ...]]:
    key = f"The connection '{connection.name}'"
    bus, nodes = find_bus(network, connection.bus, key)
    letters = phase_letters(nodes).lower()
    if nodes and connection.phases not in (3, len(nodes), letters):
        raise StudyError(f"{key}: its bus '{connection.bus}' and its phases, {connection.phases}, do not agree.")
    return bus, unit_nodes(network, bus, letters or connection.phases, key)


def listed_connections(problem: Problem) -> tuple[Impact, ...]:
    """Return what is known of each connection before any study of it."""
    buses = problem.network.buses
    return tuple(
        Impact(one.name, one.kind, buses[unit.bus].name, phase_letters(unit.nodes), one.kw, one.year, unit.assumption)
        for one, unit in zip(in_order(problem.study), problem.feeder.script.units, strict=True)
    )

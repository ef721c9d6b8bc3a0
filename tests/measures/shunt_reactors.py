"""This one module is a whole toy kind of measure: a shunt reactor, at an invented price."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from harness.model.feeder.network import SQRT3
from harness.model.plans.candidates import Candidates, Genes, Kind, NativeEdits
from harness.model.plans.edits import Edit, Edits, EditSites, ShuntSite
from harness.model.plans.measure import Mark, Measure

STEP_KVAR, PRICE_PER_KVAR = 200.0, 15.0


@dataclass(frozen=True)
class Reactor(Measure):
    kind: ClassVar[str] = "reactors"

    bus: str
    kvar: float

    def sentence(self):
        return f"Install a {self.kvar:g} kvar shunt reactor at bus {self.bus}."

    def summary(self):
        return f"bus {self.bus}: {self.kvar:g} kvar reactor"

    def mark(self, network):
        return Mark("L", "v", self.summary(), (network.bus_index[self.bus],))


class ReactorCommands(Candidates):
    """This much is enough for a search, in which OpenDSS then solves every plan that holds a reactor."""

    illustrative = True

    def __init__(self, context):
        self.network = network = context.network
        buses = [k for k in network.tree.order[1:].tolist() if len(network.buses[k].live) == 3]
        self.genes = Genes(slots=1, buses=tuple(buses), low=1, high=10)

    def measures(self, slot, site, settings, level):
        return [Reactor(self.network.buses[self.genes.buses[site]].name, STEP_KVAR * int(settings[0]))]

    def capital(self, sites, settings, amps):
        return np.where(sites >= 0, PRICE_PER_KVAR * STEP_KVAR * settings[:, :, 0], 0.0)

    def least_capital(self):
        return PRICE_PER_KVAR * STEP_KVAR

    def write(self, measures, out, first_ratio):
        for k, reactor in enumerate(measures, 1):
            kv = self.network.buses[self.network.bus_index[reactor.bus]].kv_ln * SQRT3
            name = f"reactor.{self.network.new_prefix}reactor{k}"
            out.elements.append((name, f"bus1={reactor.bus} kv={kv:.12g} kvar={reactor.kvar:g}"))


class ReactorCandidates(ReactorCommands, NativeEdits):
    """To the native engines, a reactor is a shunt of negative kvar."""

    def __init__(self, context):
        super().__init__(context)
        buses, to_ground = context.network.buses, ((1, 0), (2, 0), (3, 0))
        sites = [ShuntSite(buses[k].name, k, (1, 2, 3), to_ground, buses[k].kv_ln * 1e3) for k in self.genes.buses]
        self.edit_sites = EditSites(shunts=tuple(sites), needs=frozenset({Edit.SHUNT}))

    def edits(self, sites, settings, level):
        return Edits.of(len(sites), shunt_site=sites, kvar=-STEP_KVAR * settings[:, :, 0])


KIND = Kind(Reactor, ReactorCandidates)

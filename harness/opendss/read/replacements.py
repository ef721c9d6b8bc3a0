"""Have OpenDSS work out the matrices and ratings of larger conductors and transformers."""

from collections.abc import Sequence

from harness.model.feeder.circuit import Replaced, Replacements
from harness.model.feeder.network import Network
from harness.model.plans.edits import SeriesSite
from harness.opendss.compiled import Compiled
from harness.opendss.read.injections import primitive


def read_replacements(compiled: Compiled, network: Network, sites: Sequence[SeriesSite]) -> Replacements:
    """`compiled` has these branches' taps as in the circuit that was read. It is of no use afterwards."""
    dss, found = compiled.dss, [list[tuple[Replaced, ...]]() for _ in sites]

    def read(branch: int) -> Replaced:
        dss.Circuit.SetActiveElement(network.branches[branch].full_name)
        return Replaced(primitive(compiled), dss.CktElement.NormalAmps())

    dss.Solution.SolveDirect()  # as `Commands.first` does
    for option in range(max((len(site.options) for site in sites), default=0)):
        having = [k for k, site in enumerate(sites) if option < len(site.options)]
        compiled.run(command for k in having for command in sites[k].options[option])
        dss.Solution.SolveDirect()  # only a solve rebuilds the matrices
        for k in having:
            found[k].append(tuple(map(read, sites[k].branches)))
    return tuple(map(tuple, found))

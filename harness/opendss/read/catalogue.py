"""Read what each line and transformer is made of."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from harness.model.feeder.catalogue import UNITS, Catalogue, LineType, Span, TransformerType
from harness.model.feeder.network import Network
from harness.model.time.seasons import Seasons
from harness.opendss.compiled import Compiled, each
from harness.opendss.contexts import Dss

_KM, _METRES = 3, 4  # OpenDSS's codes for those units
_CABLE_NF_PER_KM = 40.0  # an overhead line has about 10, and a screened cable 150 or more
_CABLE_WORDS = {"ug", "cable", "cn", "ts", "xlpe", "epr", "urd", "underground"}
_OVERHEAD_WORDS = {"oh", "acsr", "aac", "aaac", "overhead"}


def length_unit(line: Dss) -> int:
    """The unit of the active line's length. For a line that is made of wires, OpenDSS takes none to mean metres."""
    return int(line.Units()) or (_METRES if line.Geometry() or line.Spacing() else 0)


def read_catalogue(compiled: Compiled, network: Network) -> Catalogue:
    dss = compiled.dss
    codes = [code.Name() for code in each(dss.LineCodes)]
    types = {f"linecode.{name}": _line_code(compiled, name, network.seasons) for name in codes}
    users: dict[str, list[tuple[int, int]]] = defaultdict(list)  # by type: each branch and its own unit
    per_length: dict[bytes, float] = {}  # by resistance matrix, which many lines share
    lines = {}
    for line in each(dss.Lines):
        k, unit = network.branch_index[f"line.{line.Name()}"], length_unit(line)
        key = f"geometry.{geometry}" if (geometry := line.Geometry()) else f"linecode.{line.LineCode()}"
        users[key].append((k, unit))
        cable = dss.Properties.Value("linetype").lower().startswith("ug") or None
        matrix = line.RMatrix()
        if (packed := matrix.tobytes()) not in per_length:
            per_length[packed] = float(balanced(matrix, line.Phases()))
        lines[k] = (key, per_length[packed] * line.Length(), unit, cable)
    for key, using in users.items():
        if key.startswith("geometry."):
            types[key] = _geometry(compiled, key.partition(".")[2])
        if key in types:
            types[key] = _as_used(types[key], network, using)
    spans = {k: _span(types.get(key), ohms, unit, cable) for k, (key, ohms, unit, cable) in lines.items()}
    transformers = (k for k, branch in enumerate(network.branches) if branch.kind == "transformer")
    return Catalogue(types, spans, {k: _transformer(compiled, network.branches[k].full_name) for k in transformers})


def _span(own: LineType | None, ohms: float, unit: int, cable: bool | None) -> Span:
    """What a line does not say of itself, it takes from its type."""
    if own is None:
        return Span(None, ohms, unit, cable)
    return Span(own, ohms, unit or own.unit * own.own_unit, cable or own.cable)


def balanced(matrix: Sequence[float], phases: int) -> float:
    """What balanced currents see of a matrix: the mean of its diagonal, less that of the rest."""
    own = sum(matrix[:: phases + 1])
    return own / phases - ((sum(matrix) - own) / (phases * (phases - 1)) if phases > 1 else 0.0)


def _line_code(compiled: Compiled, name: str, seasons: Seasons | None) -> LineType:
    given, code = set(compiled.given(f"linecode.{name}")), compiled.dss.LineCodes
    stated_kind = compiled.query(f"linecode.{name}", "linetype").lower() if "linetype" in given else ""
    code.Name(name)
    phases, unit = code.Phases(), int(code.Units())
    words, km = set(re.findall("[a-z]+", name.lower())), UNITS[unit][1]
    nanofarads = code.Cmatrix()[0] / km if km and given & {"cmatrix", "c1", "b1"} else 0.0
    if stated_kind in ("oh", "ug", "ug_ts", "ug_cn"):
        cable: bool | None = stated_kind != "oh"
    elif words & (_CABLE_WORDS | _OVERHEAD_WORDS):
        cable = not words & _OVERHEAD_WORDS
    else:
        cable = bool(nanofarads > _CABLE_NF_PER_KM) if nanofarads else None
    # A single-phase line takes r1 and x1 alone, though the matrices of its code have r0 and x0 in them too.
    if phases == 1 and code.IsZ1Z0():
        ohms, reactance = code.R1(), code.X1()
    else:
        ohms, reactance = (float(balanced(matrix, phases)) for matrix in (code.Rmatrix(), code.Xmatrix()))
    amps = code.NormAmps() if "normamps" in given else 0.0
    if seasons and len(listed := compiled.numbers(f"linecode.{name}", "ratings")) > 1:
        amps = min(seasons.ratings(listed, amps))
    return LineType("linecode", name, phases, ohms, unit, bool(unit), amps, cable, reactance)


def _geometry(compiled: Compiled, name: str) -> LineType:
    """Its rating comes from the lines that use it."""
    compiled.given(f"linegeometry.{name}")  # makes it the active object
    cable = bool(re.search(r'"(cn|ts)(data\.|cable)', compiled.dss.Element.ToJSON().lower()))
    geometry = compiled.dss.LineGeometries
    geometry.Name(name)
    ohms = geometry.Rmatrix(compiled.dss.Solution.Frequency(), 1.0, _KM)
    phases = round(len(ohms) ** 0.5)
    return LineType(
        "geometry", name, phases, float(balanced(ohms, phases)), _KM, True, 0.0, cable or min(geometry.Ycoords()) < 0
    )


def _as_used(own: LineType, network: Network, lines: Sequence[tuple[int, int]]) -> LineType:
    """With the unit and the rating of most of its lines, where it has none itself."""
    stated = (branch for k, _ in lines if (branch := network.branches[k]).stated_rating)
    ratings = Counter(min(branch.seasonal_amps, default=branch.norm_amps) for branch in stated)
    unit = own.unit or Counter(unit for _, unit in lines).most_common(1)[0][0]
    return replace(own, unit=unit, amps=own.amps or (ratings.most_common(1)[0][0] if ratings else 0.0))


def _transformer(compiled: Compiled, name: str) -> TransformerType:
    kvas, percent_r, percent_x = (tuple(compiled.numbers(name, key)) for key in ("kvas", "%rs", "xscarray"))
    losses = (compiled.number(name, key) for key in ("%noloadloss", "%imag", "normhkva", "emerghkva"))
    return TransformerType(kvas, percent_r, percent_x, *losses)

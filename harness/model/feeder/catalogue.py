"""What a feeder's lines and transformers are made of, which is what larger ones are chosen from by default."""

from dataclasses import dataclass, field

# By OpenDSS's code for a unit of length: its name, and how many km it is.
UNITS: tuple[tuple[str, float | None], ...] = (
    ("none", None), ("mi", 1.609344), ("kft", 0.3048), ("km", 1.0), ("m", 1e-3), ("ft", 3.048e-4), ("in", 2.54e-5),
    ("cm", 1e-5), ("mm", 1e-6),
)  # fmt: skip


@dataclass(frozen=True)
class LineType:
    """A LineCode or a LineGeometry."""

    key: str  # linecode or geometry: the property that gives it to a line
    name: str
    phases: int
    ohms: float  # the resistance of a unit of length, for balanced currents
    unit: int  # its own, or else that of the lines which use it; 0 if neither has one
    own_unit: bool
    amps: float  # 0 unless the model states its rating; of seasonal ones, the lowest
    cable: bool | None  # None where the model does not tell
    reactance: float | None = None  # in the same terms as `ohms`. A geometry's depends on the earth under each line


@dataclass(frozen=True)
class Span:
    type: LineType | None  # None if the line has impedances of its own
    ohms: float  # of its whole length
    unit: int  # of its length: its own, or else its type's
    cable: bool | None


@dataclass(frozen=True)
class TransformerType:
    kvas: tuple[float, ...]  # by winding
    percent_r: tuple[float, ...]
    percent_x: tuple[float, ...]  # between each pair of windings
    no_load_loss: float  # per cent
    magnetising: float
    normal_kva: float
    emergency_kva: float


@dataclass(frozen=True)
class Catalogue:
    """Spans and transformers are by branch."""

    line_types: dict[str, LineType] = field(default_factory=dict)  # by "linecode.name" or "geometry.name"
    spans: dict[int, Span] = field(default_factory=dict)
    transformers: dict[int, TransformerType] = field(default_factory=dict)

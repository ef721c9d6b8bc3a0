"""A new step-voltage regulator stands at the source-side end of a line."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from harness.measures.regulators.wiring import Units, wire_regulator
from harness.measures.shared.site_rules import allowed_buses, chosen_sites, fewest_phases, slot_count
from harness.measures.shared.tables import listed
from harness.measures.shared.wording import on_phases, pt_words, unit_order, with_phase_tag
from harness.model.arrays import Array
from harness.model.errors import StudyError, suggestion
from harness.model.feeder.network import PHASES, SQRT3, Branch, Bus, Network
from harness.model.plans.candidates import Candidates, Controls, Genes, NativeEdits, Ratings
from harness.model.plans.commands import Commands
from harness.model.plans.context import Context
from harness.model.plans.edits import MAX_TAP, PT_VOLTS, TAP_STEP, Edit, Edits, EditSites, RatioSite
from harness.model.plans.measure import Mark, Measure, Outage, Site, Terminal, Work, branch_terminal
from harness.model.power_flow.engine import Solved
from harness.model.text import counted

MOST = 3  # in a study that gives no counts; utilities seldom put more in series
_REACTANCE_PU = 2e-7  # on the feeder's own load as base: negligible, yet far from round-off
_UNRATED_AMPS = 1000.0  # for a trial plan; the reactance is set in ohms, so the rating changes no voltage
_TARGET_STEP_V = 0.5  # finer than a tap, which is 0.75 V
_FIRST_DELAY_S = 15.0  # OpenDSS's default, where there is no regulator upstream to wait for
_DELAY_SPAN_S = 60.0  # over which new regulators' delays are spread, if none downstream bounds them
_OUTAGE = Outage("the regulator is cut in live behind a bypass switch, which is opened with its taps at neutral")


@dataclass(frozen=True)
class Regulator(Measure):
    """Install a regulator at the source-side end of a line, with ratio 1 + 0.00625 * tap.

    Args:
        line: The line's name.
        tap: From -16 to 16. For an automatic regulator, where its first unit settles at the first level.
        taps: Unit by unit, where the units are not ganged.
        target_v: Makes it automatic: the set point, on a 120 V base.
        band_v: The width of an automatic regulator's band, on the same base.
        delay_s: How long its control waits.
        rating_amps: The rating of each unit.
        ldc_r_v: Line-drop compensation: the volts by which it raises its output at `ct_amps`.
        ct_amps: The primary rating of its current transformer.
        cogeneration: In reverse flow, an automatic regulator goes on regulating its load side, to the same settings.
        reverse_kw: The most that flows back through it in the year.
        phases: Its phases once any phase move has been made, such as "AC". A study fills this in.
    """

    kind: ClassVar[str] = "regulators"
    noun: ClassVar[str] = "new regulator"

    line: str
    tap: int = 0
    taps: tuple[int, ...] | None = None
    target_v: float | None = None
    band_v: float | None = None
    delay_s: float | None = None
    rating_amps: float | None = None
    ldc_r_v: float | None = field(default=None, kw_only=True)
    ct_amps: float | None = field(default=None, kw_only=True)
    cogeneration: bool | None = field(default=None, kw_only=True)
    reverse_kw: float | None = field(default=None, kw_only=True)
    phases: str | None = field(default=None, kw_only=True, compare=False)

    def _setting(self) -> str:
        if self.target_v is not None:
            drop = f" Line-drop compensation: R = {self.ldc_r_v:g} V at {self.ct_amps:g} A." if self.ldc_r_v else ""
            flow = f" It carries up to {self.reverse_kw:,.0f} kW in reverse." if self.reverse_kw else ""
            cogeneration = " Set its control to cogeneration mode, with the same settings in reverse."
            return (
                f"controlled to {self.target_v:g} V on a 120 V base ({self.target_v / PT_VOLTS:.4f} pu), "
                f"with a band of {self.band_v:g} V and a delay of {self.delay_s:.3g} s."
                f"{drop}{flow}{cogeneration if self.cogeneration else ''}"
            )
        if self.taps:
            return f"with its units fixed at taps {listed(self.taps, '+d')}{unit_order(self.phases, self.taps)}."
        return f"fixed at tap {self.tap:+d} ({100 * TAP_STEP * self.tap:+.3g} %)."

    def sentence(self) -> str:
        place = f"at the source end of line {self.line}{on_phases(self.phases)}"
        return f"Install a {self.rating_amps:g} A regulator {place}, {self._setting()}"

    def summary(self) -> str:
        setting = f"{self.target_v:g} V" if self.target_v else f"tap {listed(self.taps or [self.tap], '+d')}"
        return with_phase_tag(f"line {self.line}: {setting}", self.phases)

    def identity(self) -> str:
        if self.target_v is not None:
            drop = f" R {self.ldc_r_v:g} V" if self.ldc_r_v else ""
            return f"line {self.line} set point {self.target_v:g} V{drop}"
        return f"line {self.line} tap {list(self.taps) if self.taps else self.tap}"

    def terminals(self, network: Network) -> tuple[Terminal, ...]:
        supply = branch_terminal(network, f"line.{self.line}")
        return (supply._replace(nodes=tuple(sorted(supply.nodes))),)  # its units are in the order of their nodes

    def work(self, network: Network) -> Work:
        (supply,), setting = self.terminals(network), self._setting()
        near, far = network.buses[supply.bus], network.buses[supply.serves]
        wye, phases = _is_wye(near, supply.nodes), sum(node in near.live for node in supply.nodes)
        unit_v = near.kv_ln * 1e3 * (1.0 if wye else SQRT3)
        connection = "phase to neutral" if wye else "in open delta" if phases == 3 else "phase to phase"
        units = f"{counted(phases if wye else phases - 1, 'unit')} at {unit_v / 1e3:.3g} kV, {connection}"
        if phases == 3 and self.taps is None:
            units += ", ganged"
        return Work(
            "Install a regulator",
            f"line {self.line}, at bus {near.name}",
            f"{self.rating_amps:g} A{on_phases(self.phases)}: {units}",
            setting[0].upper() + setting[1:],
            sites=(Site(supply.bus, "Install it at"), Site(supply.serves, "The span runs on to")),
            sensor=self._sensor(unit_v, far.name),
            outage=_OUTAGE,
        )

    def _sensor(self, unit_v: float, far_bus: str) -> str:
        if self.target_v is None:
            return ""
        ct = f"CT primary {self.ct_amps:g} A" if self.ldc_r_v else "With no line-drop compensation, any CT ratio serves"
        return f"Its own PT and CT, on its load side, towards bus '{far_bus}': {pt_words(unit_v)}. {ct}."

    def mark(self, network: Network) -> Mark:
        line = network.branches[network.branch_index[f"line.{self.line}"]]
        return Mark("R", "D", f"regulator, line {self.line}", line.buses)


class RegulatorCandidates(Candidates, NativeEdits, Controls, Ratings):
    """The setting is a tap (one for each unit, if they are separate) or the index of a set point."""

    _no_compensation = ""  # the properties of a control that has no line-drop compensation
    _headroom = 1.0  # its rating is at least this multiple of its peak current

    def __init__(self, context: Context, sites: Sequence[RatioSite] | None = None, control: str = "") -> None:
        """`control` is "automatic" or "fixed", for a study that does not say. Several load levels imply the first."""
        study, self._network = context.study, context.network
        self._ratings, self._unit_prices = np.array(sorted((r.amps, r.price) for r in study.cost.regulators)).T
        self._installation = study.cost.regulator_installation
        sites = find_sites(context) if sites is None else sites
        rule = "a three-phase, energised line on the primary level that is not a switch, open or inside a loop"
        slots = slot_count(context, study.regulators.count, MOST, len(sites), "regulator", rule)
        self._sites = tuple(sites) if slots else ()
        self._by_line = {site.name: k for k, site in enumerate(self._sites)}

        control = study.regulators.control or control or ("automatic" if any(context.schedule_entries) else "fixed")
        self._automatic = bool(slots) and control == "automatic"
        self._targets_v = _set_points(context, self._sites) if self._automatic else np.zeros(0)
        # Each table has an extra last entry, which is what an ABSENT site reads.
        self._units = np.array([*(len(site.units) for site in self._sites), 0])
        self._delay_ranges_s = np.array([*(_delay_range_s(context.network, s.far_bus) for s in self._sites), (0, 0)])

        buses = tuple(site.far_bus for site in self._sites)
        if self._automatic:
            self.genes = Genes(slots, buses, low=0, high=len(self._targets_v) - 1)
        else:
            width, used = 3 if study.regulators.per_phase else 1, tuple(self._units[:-1].tolist())
            self.genes = Genes(slots, buses, low=-MAX_TAP, high=MAX_TAP, width=width, used=used, neutral=0)
        edit = Edit.CONTROLLED_RATIO if self._automatic else Edit.FIXED_RATIO
        self.edit_sites = EditSites(ratios=self._sites, needs=frozenset({edit}))
        self.priced_items = ("regulators", "regulator_installation")
        self.illustrative = study.cost.illustrative(self.priced_items)

    def _delays_s(self, sites: Array, slots: Array) -> Array:
        """Return the controls' delays. Slots run outwards from the source, and each waits longer than the last."""
        first, last = np.moveaxis(self._delay_ranges_s[sites], -1, 0)
        return first + (last - first) * (slots + 1) / (slots + 2)

    def edits(self, sites: Array, settings: Array, level: int) -> Edits:
        taps = np.zeros((*sites.shape, 3), np.int64)
        targets_v = delays_s = np.zeros(sites.shape)
        if self._automatic:
            targets_v = np.where(sites >= 0, self._targets_v[settings[:, :, 0]], 0.0)
            delays_s = self._delays_s(sites, np.arange(sites.shape[1]))
        else:
            taps[:] = settings
        return Edits.of(len(sites), ratio_site=sites, tap=taps, target_v=targets_v, delay_s=delays_s)

    def measures(self, slot: int, site: int, settings: Array, level: int | None) -> list[Regulator]:
        place = self._sites[site]
        ganged = place.ganged(self._automatic)
        if not self._automatic:
            taps = tuple(settings[: len(place.units)].tolist())
            return [Regulator(place.name, taps[0], None if ganged else taps)]
        device = Regulator(
            place.name,
            taps=None if ganged else (0,) * len(place.units),
            target_v=float(self._targets_v[settings[0]]),
            band_v=place.band_v,
            delay_s=float(self._delays_s(np.array(site), np.array(slot))),
        )
        return [device]

    def _rating(self, amps: Array) -> Array:
        """Return the index of the smallest rating that carries `amps`, or of the largest if none does."""
        return np.minimum(np.searchsorted(self._ratings, amps * self._headroom), len(self._ratings) - 1)

    def capital(self, sites: Array, settings: Array, amps: Array) -> Array:
        return np.where(sites >= 0, self._price(self._rating(amps), self._units[sites]), 0)

    def _price(self, size: Array | int, units: Array | int) -> Array:
        return self._unit_prices[size] * units + self._installation

    def size_and_price(self, rating_amps: float, units: int) -> tuple[float, float]:
        """Return the smallest size with this rating, or else the largest, and the installed cost of such a site."""
        size = min(int(np.searchsorted(self._ratings, rating_amps)), len(self._ratings) - 1)
        return float(self._ratings[size]), float(self._price(size, units))

    def least_capital(self) -> float:
        return float(self._unit_prices[0] * self._units[:-1].min(initial=3) + self._installation)

    def rated(self, measures: Sequence[Regulator], amps: Array) -> list[Regulator]:
        ratings = self._ratings[self._rating(amps)].tolist()
        return [replace(device, rating_amps=rating) for device, rating in zip(measures, ratings, strict=False)]

    def with_reverse_flow(self, measures: Sequence[Regulator], kw: Array) -> list[Regulator]:
        """Choose cogeneration mode, since a control that turned to regulate the stiff source would run out of taps."""
        return [
            replace(device, cogeneration=True, reverse_kw=float(round(back))) if back and device.target_v else device
            for device, back in zip(measures, kw.tolist(), strict=False)
        ]

    def _taps(self, device: Regulator, level: Solved, column: int) -> list[int]:
        return level.states.taps[0, column, : self._units[self._by_line[device.line]]].tolist()

    def as_solved(
        self, measures: Sequence[Regulator], levels: Sequence[Solved], first_ratio: int, steps_pu: Mapping[str, float]
    ) -> list[Regulator]:
        settled = []
        for column, device in enumerate(measures, first_ratio):
            taps = self._taps(device, levels[0], column)
            settled.append(replace(device, tap=taps[0], taps=tuple(taps) if device.taps else None))
        return settled

    def by_level(self, measures: Sequence[Regulator], levels: Sequence[Solved], first_ratio: int) -> list[list[str]]:
        return [
            [f"Tap on line {device.line}", *(listed(self._taps(device, level, column), "+d") for level in levels)]
            for column, device in enumerate(measures, first_ratio)
        ]

    def checked(self, measures: Sequence[Regulator]) -> list[Regulator]:
        devices = [replace(device, line=str(device.line).lower().removeprefix("line.")) for device in measures]
        for device in devices:
            line = device.line
            if any(tap not in range(-MAX_TAP, MAX_TAP + 1) for tap in device.taps or [device.tap]):
                raise StudyError(f"The regulator on line {line} needs whole taps from -{MAX_TAP} to {MAX_TAP}.")
            if device.ldc_r_v and not (device.target_v and device.ct_amps):
                raise StudyError(f"The regulator on line {line} needs target_v and ct_amps to go with ldc_r_v.")
            if device.cogeneration and not device.target_v:
                raise StudyError(f"The regulator on line {line} needs target_v to go with cogeneration.")
            if line not in self._by_line:
                raise StudyError(f"Line '{line}' cannot take a regulator.{suggestion(line, self._by_line)}")
            units = self._units[self._by_line[line]]
            if device.taps and len(device.taps) != units:
                raise StudyError(f"The regulator on line {line} has {units} units: give a tap for each.")
            if sum(other.line == line for other in devices) > 1:
                raise StudyError(f"The plan has two regulators on line {line}.")
        return devices

    def write(self, measures: Sequence[Regulator], out: Commands, first_ratio: int) -> None:
        for slot, device in enumerate(measures):
            index = self._by_line[device.line]
            site, name = self._sites[index], f"{self._network.new_prefix}reg{slot + 1}"
            taps, control = device.taps or (device.tap,) * len(site.units), ""
            if device.target_v is not None:
                taps = (0,) * len(site.units)  # it starts from neutral, as it did in the search
                delay_s = device.delay_s or float(self._delays_s(np.array(index), np.array(0)))
                target, band = f"{device.target_v:.9g}", f"{device.band_v or site.band_v:.9g}"
                control = f"vreg={target} band={band} ptratio={site.unit_v / PT_VOLTS:.9g} delay={delay_s:.9g}"
                if device.ldc_r_v:
                    control += f" ctprim={device.ct_amps:.9g} r={device.ldc_r_v:.9g} x=0"
                else:
                    control += self._no_compensation
                if device.cogeneration:
                    control += f" cogen=yes revvreg={target} revband={band} revr={device.ldc_r_v or 0:.9g} revx=0"
            units = Units(taps, device.taps is None, device.rating_amps or _UNRATED_AMPS, control)
            wire_regulator(out, name, first_ratio + slot, units, site, self._network)


def _set_points(context: Context, sites: Sequence[RatioSite]) -> Array:
    """Return the set points whose whole band lies within the limits, since a tap may rest anywhere in its band."""
    band_v, buses, reach_pu = sites[0].band_v, [site.bus for site in sites], MAX_TAP * TAP_STEP
    highest = min(context.high_pu[buses].max(), 1 + reach_pu) * PT_VOLTS - band_v / 2
    lowest = max(context.low_pu[buses].min(), 1 - reach_pu) * PT_VOLTS + band_v / 2
    if highest < lowest:
        raise StudyError(f"regulators.band_v: a band of {band_v:g} V on 120 does not fit between the voltage limits.")
    return np.arange(highest, lowest - 1e-9, -_TARGET_STEP_V)[::-1].round(6)


def _delay_range_s(network: Network, bus: int) -> tuple[float, float]:
    """Return the range of a new delay: after those upstream and, if there is room, before those downstream."""
    rank, size = network.tree.rank, network.tree.size
    existing = [control for control in network.controls if control.winding]
    first = max((c.delay_s for c in existing if 0 <= rank[bus] - rank[c.bus] < size[c.bus]), default=_FIRST_DELAY_S)
    later = [c.delay_s for c in existing if 0 <= rank[c.bus] - rank[bus] < size[bus] and c.delay_s > first]
    return first, min([*later, first + _DELAY_SPAN_S])


def find_sites(context: Context) -> list[RatioSite]:
    """Return the lines that can take a regulator, in the tree's order."""
    network, tree = context.network, context.network.tree
    allowed, sites = allowed_buses(context, "regulators"), []
    for bus in tree.order.tolist():
        if tree.parent[bus] < 0 or tree.looped[bus] or not allowed[bus]:
            continue
        line = network.branches[tree.via[bus]]
        if line.kind == "line" and line.intact and not line.switch and (site := _site(context, line, bus)):
            sites.append(site)
    lines = [branch.name for branch in network.branches if branch.kind == "line"]
    return chosen_sites(sites, lines, context.study, "regulators", "line", "a switch, open, in a loop")


def _is_wye(bus: Bus, nodes: Sequence[int]) -> bool:
    """Tell whether a line that leaves a bus on these nodes has a ground or a neutral for a regulator to return to."""
    return bool(bus.grounded or bus.neutral and bus.neutral in nodes)


def _site(context: Context, line: Branch, far_bus: int) -> RatioSite | None:
    network, rules = context.network, context.study.regulators
    end = 1 - line.buses.index(far_bus)
    near, nodes = network.buses[line.buses[end]], line.nodes[end]
    phases = sorted(
        (c for c, node in enumerate(nodes) if node in PHASES and node != near.neutral), key=lambda c: nodes[c]
    )
    distinct = len({nodes[c] for c in phases}) == len(phases)
    fewest = fewest_phases(context, "regulators", far_bus)
    if near.high_leg or not distinct or any(nodes[c] not in near.live for c in phases) or len(phases) < fewest:
        return None
    if _is_wye(near, nodes):
        common = nodes.index(near.neutral) if near.neutral in nodes and near.neutral else -1
        units = phases
        judged = [(c, common) for c in phases]
        unit_v = near.kv_ln * 1e3
    elif len(phases) > 1:  # open delta, which grounds nothing
        common = phases[1]
        units = phases[::2]
        judged = list(zip(phases, [*phases[1:], phases[0]], strict=True))[: 3 if len(phases) == 3 else 1]
        unit_v = near.kv_ln * 1e3 * SQRT3
    else:
        return None
    return RatioSite(
        name=line.name,
        branch=int(network.tree.via[far_bus]),
        terminal=end,
        bus=line.buses[end],
        far_bus=far_bus,
        nodes=nodes,
        units=tuple(units),
        common=common,
        judged=tuple(judged),
        unit_v=unit_v,
        x_ohm=_REACTANCE_PU * 3e3 * near.kv_ln**2 / max(network.source_kva, 1.0),
        per_phase=rules.per_phase,
        band_v=rules.band_v,
        max_amps=float(max(rating.amps for rating in context.study.cost.regulators)),
    )

"""Each kind of change that a plan can make has one module or folder, and this one place lists them."""

from harness.measures.bank_settings import BankSetting, BankSettingCandidates
from harness.measures.capacitors.by_rule import CapacitorsByRule
from harness.measures.capacitors.capacitor import Capacitor, CapacitorCandidates
from harness.measures.conductors.reconductoring import ConductorCandidates, Reconductoring
from harness.measures.inverters.settings import InverterCandidates, InverterSetting
from harness.measures.phases import PhaseCandidates, PhaseMove
from harness.measures.regulator_settings import RegulatorSetting, RegulatorSettingCandidates
from harness.measures.regulators.by_rule import RegulatorsByRule
from harness.measures.regulators.regulator import Regulator, RegulatorCandidates
from harness.measures.switches import SwitchCandidates, SwitchingOrder
from harness.measures.taps import TapCandidates, TapSetting
from harness.measures.transformers import TransformerCandidates, TransformerUpgrade
from harness.model.plans.candidate_set import CandidateSet
from harness.model.plans.candidates import Kind
from harness.model.plans.context import Context

# They are in the order in which their commands are written and run. A new regulator has to know what has been moved.
KINDS: dict[str, Kind] = {
    kind.measure.kind: kind
    for kind in (
        Kind(SwitchingOrder, SwitchCandidates, buys=False, needs_statistics=True),
        Kind(PhaseMove, PhaseCandidates, buys=False, needs_statistics=True),
        Kind(Regulator, RegulatorCandidates, by_rule=RegulatorsByRule),
        Kind(Capacitor, CapacitorCandidates, by_rule=CapacitorsByRule),
        Kind(RegulatorSetting, RegulatorSettingCandidates, group="settings", buys=False, needs_statistics=True),
        Kind(BankSetting, BankSettingCandidates, group="settings", buys=False, needs_statistics=True),
        Kind(TapSetting, TapCandidates, buys=False, needs_statistics=True),
        Kind(InverterSetting, InverterCandidates, buys=False, needs_statistics=True),
        Kind(Reconductoring, ConductorCandidates, needs_statistics=True),
        Kind(TransformerUpgrade, TransformerCandidates, needs_statistics=True),
    )
}


def candidate_set(context: Context, building_rules: bool) -> CandidateSet:
    """Make the candidates of every kind. Under `building_rules`, a new device is one that a utility would build."""
    makers = {
        name: kind.by_rule if building_rules and kind.by_rule else kind.candidates for name, kind in KINDS.items()
    }
    return CandidateSet({name: make(context) for name, make in makers.items()}, KINDS.keys() - context.kinds)

"""What the native engines know of OpenDSS. Anything else that a model uses sends it to OpenDSS, by name.

A property is modelled if its value reaches the engines, or if its reader names each value that they cannot follow.
It is harmless if no power flow at the fundamental frequency depends on it. The rest must be at their defaults.
"""

from collections.abc import Iterator
from typing import NamedTuple

from harness.opendss.compiled import Compiled
from harness.opendss.script import vocabulary
from harness.opendss.state import REMEMBERING_CONTROLS, SWITCHING_CONTROLS


class Known(NamedTuple):
    """Names, with spaces between them."""

    modelled: str
    harmless: str

    def __contains__(self, name: object) -> bool:
        return name in f"{self.modelled} {self.harmless} {_OF_EVERY_CLASS}".split()


# The base frequency and the spectrum matter only away from the fundamental, or else are in a primitive matrix.
_OF_EVERY_CLASS = "enabled like basefreq spectrum"
_POINTS = "npts csvfile sngfile dblfile"
_TIMES = f"{_POINTS} interval sinterval minterval hour action"
_CONNECTED = "phases bus1 kv conn pf kvar kva model vminpu vmaxpu yearly daily duty"
_INVERTER = (
    f"{_CONNECTED} %cutin %cutout effcurve limitcurrent varfollowinverter wattpriority pfpriority %pminnovars "
    "%pminkvarmax kvarmax kvarmaxabs"
)
_INVERTER_DYNAMICS = "class debugtrace userdata %r %x kvdc kp pitol safevoltage safemode amplimitgain dynout"

PROPERTIES = {
    "load": Known(
        f"{_CONNECTED} kw growth rneut xneut status xfkva allocationfactor cvrwatts cvrvars kwh kwhdays cfactor "
        "cvrcurve numcust zipv vlowpu",
        "class vminnorm vminemerg %mean %stddev %seriesrl relweight puxharm xrharm",
    ),
    "loadshape": Known(
        f"{_TIMES} mult pmult qmult pqcsvfile useactual pmax qmax pbase qbase interpolation",
        "mean stddev memorymapping",
    ),
    "tshape": Known(f"{_TIMES} temp", "mean stddev"),
    "xycurve": Known(f"{_POINTS} points xarray yarray", "x y xshift yshift xscale yscale"),
    "generator": Known(
        f"{_CONNECTED} kw mva status dispmode dispvalue forceon vpu maxkvar minkvar dutystart usefuel",
        "class debugtrace userdata shaftdata pvfactor xd xdp xdpp h d xrdp dynout fuelkwh %fuel %reserve refuel",
    ),
    "pvsystem": Known(
        f"{_INVERTER} irradiance pmpp %pmpp temperature p-tcurve tyearly tdaily tduty dutystart", _INVERTER_DYNAMICS
    ),
    "storage": Known(
        f"{_INVERTER} kw kwrated %kwrated kwhrated kwhstored %stored %reserve state %discharge %charge %effcharge "
        "%effdischarge %idlingkw dispmode dischargetrigger chargetrigger timechargetrig",
        f"{_INVERTER_DYNAMICS} dynadata",
    ),
    "invcontrol": Known(
        "derlist pvsystemlist mode combimode vvc_curve1 hysteresis_offset voltage_curvex_ref voltwatt_curve "
        "voltwattyaxis rateofchangemode refreactivepower monvoltagecalc monbus monbusesvbase controlmodel",
        # The first line sets only how OpenDSS iterates, and the rest belong to modes that are left to it.
        "eventlog deltaq_factor deltap_factor voltagechangetolerance varchangetolerance activepchangetolerance "
        "avgwindowlen dbvmin dbvmax argralowv argrahiv dynreacavgwindowlen lpftau risefalllimit voltwattch_curve "
        "wattpf_curve wattvar_curve vsetpoint",
    ),
    "regcontrol": Known(
        "transformer winding vreg band ptratio ctprim r x bus delay reversible revvreg revband revr revx tapdelay "
        "maxtapchange inversetime tapwinding vlimit ptphase revthreshold revdelay revneutral remoteptratio tapnum "
        "ldc_z rev_z cogen",
        "debugtrace eventlog reset",
    ),
    "capacitor": Known(
        "bus1 bus2 phases kvar kv conn cmatrix cuf r xl harm numsteps states normamps",
        "emergamps faultrate pctperm repair",
    ),
    "capcontrol": Known(
        "element terminal capacitor type ptratio ctratio onsetting offsetting delay voltoverride vmax vmin delayoff "
        "deadtime ctphase ptphase vbus pctminkvar",
        "eventlog userdata reset",
    ),
    "vsource": Known(
        "bus1 bus2 basekv pu angle frequency phases mvasc3 mvasc1 x1r1 x0r0 isc3 isc1 r1 x1 r0 x0 sequence z1 z0 z2 "
        "puz1 puz0 puz2 basemva yearly daily duty",
        "scantype model puzideal",
    ),
    "isource": Known("bus1 bus2 amps angle frequency phases sequence yearly daily duty", "scantype"),
}
OPTIONS = Known(
    "hour sec time year %growth frequency basefrequency defaultbasefrequency mode loadshapeclass loadmult genmult "
    "controlmode voltagebases allocationfactors cfactors earthmodel longlinecorrection seasonrating seasonsignal",
    # Which object is active; how OpenDSS iterates, and for how long it runs.
    "type element class object circuit terminal bus allowduplicates tolerance maxiterations miniterations "
    "maxcontroliter algorithm numallociterations stepsize h number "
    # Other kinds of study, and the dispatch of units that are left to OpenDSS anyway.
    "random %mean %stddev ldcurve genkw genpf capkvar addtype autobuslist ueweight lossweight ueregs lossregs "
    "harmonics neglectloady keeplist reduceoption keepload zmag defaultdaily defaultyearly pricesignal pricecurve "
    # Meters, reports and plots.
    "normvminpu normvmaxpu emergvminpu emergvmaxpu %normal zonelock trapezoidal sampleenergymeters linetypes "
    "eventlogdefault markercode nodewidth daisysize markswitches switchmarkercode marktransformers transmarkercode "
    "transmarkersize markcapacitors markregulators markpvsystems markstorage capmarkercode regmarkercode "
    "pvmarkercode storemarkercode capmarkersize regmarkersize pvmarkersize storemarkersize markfuses fusemarkercode "
    "fusemarkersize markreclosers reclosermarkercode reclosermarkersize markrelays relaymarkercode relaymarkersize "
    "numcpus numcores numactors actorprogress numanodes",
)
# These are in the primitive matrices, only watch, hold data for others, or stay as they are in the base case.
_PASSIVE_CLASSES = (
    "line", "transformer", "reactor", "linecode", "xfmrcode", "linegeometry", "linespacing", "wiredata", "cndata",
    "tsdata", "monitor", "energymeter", "sensor", "spectrum", "tcc_curve", "growthshape", "priceshape", "dynamicexp",
    *SWITCHING_CONTROLS,
)  # fmt: skip


def unknown_to_engines(compiled: Compiled) -> tuple[list[str], list[str]]:
    """What the model uses and the native engines do not know: in the circuit, and in its controls."""
    circuit, controls = list(_unknown_options(compiled)), list[str]()
    for kind in sorted(vocabulary.class_names().difference(_PASSIVE_CLASSES)):
        found = _unknown_properties(compiled, kind) if kind in PROPERTIES else compiled.enabled(kind)
        (controls if kind in ("regcontrol", "capcontrol", *REMEMBERING_CONTROLS) else circuit).extend(found)
    return circuit, controls


def _unknown_options(compiled: Compiled) -> Iterator[str]:
    for name, value in compiled.script.options.items():
        if name not in OPTIONS and compiled.option(name) != vocabulary.default_option(name):
            yield f"the option {name}={value}"


def _unknown_properties(compiled: Compiled, kind: str) -> Iterator[str]:
    """OpenDSS lists what the script has set for a whole class in one call, which most classes do not even need."""
    unknown = {_json_key(name): name for name in vocabulary.property_names(kind) if name not in PROPERTIES[kind]}
    if not unknown or not (elements := compiled.names(kind)):
        return
    listed = compiled.dss.ActiveClass.ToJSON().lower().split('{"name":')[1:]
    for element, given in zip(elements, listed, strict=True):
        for name in (name for key, name in unknown.items() if key in given):
            value = compiled.query(element, name)
            if value != vocabulary.default_value(kind, name) and compiled.flag(element, "enabled"):
                yield f"{element}, with {name}={value.lower()}"


def _json_key(name: str) -> str:
    return '"{}":'.format(name.replace("%", "pct").replace("-", ""))

"""The values that the fuzzer may give to each property, and why it leaves some alone.

Each entry is one choice of settings, in which `a|b` picks one value and `1..2` a number between the two.
`{shape}` and the like are filled in by `models`.
"""

_SHAPES = ("yearly={shape}", "daily={shape}", "duty={shape}", "daily={shape} daily={shape}")
_ANY = ("basefreq=50|60", "enabled=no|yes|yes")
_DRAWING = (*_ANY, "spectrum=default|defaultload", "vminpu=0.7..1.0", "vmaxpu=1.0..1.2", "class=2")
_TIMED = ("mean=0.5", "stddev=0.1")
_INVERTER = (
    *_DRAWING, "pf=-0.95|0.9|-0.8|1", "pf=-0.9|0.95", "kvar=-400..400", "kvar=-400..400", "%cutin=0|10|30|50",
    "%cutout=0|5|20", "%cutin=30..60 %cutout=2..25", "effcurve=efficiency", "varfollowinverter=yes", "wattpriority=yes",
    "wattpriority=yes", "pfpriority=yes", "%pminnovars=10..40", "%pminkvarmax=30..70", "kvarmax=100..500",
    "kvarmaxabs=100..500", "%r=10..60 %x=10..60", "model=1|2", "balanced=yes|no", "limitcurrent=yes vminpu=0.9..1.02",
    "kvdc=0.7 kp=0.02 pitol=0.1", "safevoltage=0|70", "amplimit=20..200 amplimitgain=0.5", "controlmode=gfl",
    "debugtrace=no",
)  # fmt: skip

CHOICES: dict[str, tuple[str, ...]] = {
    "load": (
        *_DRAWING, *_SHAPES, "kw=-900..900", "pf=-0.9|0.8|0.95|1", "kvar=-200..400", "kva=200..700",
        "model=1|2|3|4|5|6|7", "model=2|3|5|6|7", "model=8 zipv=[0.2,0.3,0.5,0.5,0.4,0.1,0.6]",
        "model=4 cvrwatts=0.4..1.2 cvrvars=1..4", "model=4 cvrcurve=cvr", "growth=growth", "rneut=0|5 xneut=0|2",
        "status=fixed|exempt|exempt|variable", "vminnorm=0.9 vminemerg=0.8", "xfkva=400..1200",
        "xfkva=800 allocationfactor=0.3..0.9", "%mean=40 %stddev=5", "kwh=50000..120000",
        "kwh=90000 kwhdays=28..33 cfactor=2..4", "numcust=3", "%seriesrl=20 puxharm=0.2 xrharm=5", "relweight=2",
        "vlowpu=0.3..0.9", "yearly={kw_shape}", "daily={kw_shape}", "duty={kw_shape}",
    ),
    "loadshape": (
        *_TIMED, "action=normalize", "pbase=1..1.5 qbase=1..1.5 action=normalize", "pmax=0.8 qmax=0.4",
        "interpolation=edge|avg", "useactual=no", "memorymapping=no",
    ),
    "tshape": _TIMED,
    "priceshape": _TIMED,
    "growthshape": (),
    "xycurve": ("xshift=-0.02..0.02", "yshift=-0.05..0.05", "xscale=0.98..1.02", "yscale=0.9..1", "x=0.5", "y=0.9"),
    "generator": (
        *_DRAWING, *_SHAPES, "pf=-0.9|0.9|1", "kvar=-300..300", "model=1|2|4|5|7", "model=2|7", "status=fixed|variable",
        "model=3 vpu=0.98..1.02 maxkvar=100..500 minkvar=-500..-100 pvfactor=0.1", "dispvalue=0.4..0.9",
        "dispmode=loadlevel dispvalue=0.4..0.9", "dispmode=price dispvalue=20..40", "forceon=yes", "kva=400..1500",
        "mva=0.5..2", "xd=1.2 xdp=0.3 xdpp=0.25 xrdp=10 h=2 d=2", "dutystart=1|2.5|7", "balanced=yes|no",
        "debugtrace=no", "usefuel=yes fuelkwh=3000..9000 %fuel=50..100 %reserve=10..30", "fuelkwh=100 refuel=yes",
        "yearly={kw_shape}", "daily={kw_shape}",
    ),
    "pvsystem": (
        *_INVERTER, *_SHAPES, "irradiance=0.1..1.1", "%pmpp=50..100", "temperature=10..60 p-tcurve=heat",
        "p-tcurve=heat tyearly=weather", "p-tcurve=heat tdaily=weather", "p-tcurve=heat tduty=weather",
        "dutystart=1|2.5|7", "dutystart=3|5", "kva=500..1500", "yearly={kw_shape}",
    ),
    "storage": (
        *_INVERTER, *_SHAPES, "kw=-300..300", "%kwrated=40..100", "kwhstored=300..1500", "%stored=10..100",
        "%reserve=5..50", "state=idling|charging|discharging", "%discharge=20..100 %charge=20..100",
        "%effcharge=80..99 %effdischarge=80..99", "%idlingkw=0..5", "dispmode=default|external|follow",
        "dispmode=follow daily={shape}", "timechargetrig=-1|3|14",
        "dispmode=loadlevel dischargetrigger=0.7..0.95 chargetrigger=0.4..0.65", "kva=300..700",
        "dispmode=price dischargetrigger=30..40 chargetrigger=15..25",
        "dischargetrigger=0.8 chargetrigger=0.5 daily={shape}",
    ),
    "storagecontroller": (
        *_ANY, *_SHAPES, "monphase=1|max|min|avg", "kwtargetlow=300..900 modecharge=peakshavelow", "%kwband=1..10",
        "kwband=20..80", "%kwbandlow=1..10", "kwbandlow=20..80", "elementlist=[{storage}] weights=[1]",
        "%reserve=10..40", "modedischarge=peakshave|support|time",
        "modedischarge=loadshape modecharge=loadshape daily={shape}",
        "modedischarge=follow timedischargetrigger=10..18 kwthreshold=500..900", "timechargetrigger=1..6",
        "modedischarge=schedule timedischargetrigger=12 tup=1 tflat=3 tdn=1", "%ratekw=20..80 %ratecharge=20..80",
        "eventlog=yes", "inhibittime=1|3", "dispfactor=0.5..1", "resetlevel=500..900",
        "seasons=2 seasontargets=[900,1200] seasontargetslow=[300,400]",
    ),
    "invcontrol": (
        *_ANY, "derlist=[pvsystem.{pv}]", "pvsystemlist=[{pv}]", "mode=voltwatt", "combimode=vv_vw", "combimode=vv_vw",
        "combimode=vv_drc", "hysteresis_offset=-0.01", "voltage_curvex_ref=avg|ravg avgwindowlen=7200",
        "mode=dynamicreaccurr dbvmin=0.98 dbvmax=1.02 argralowv=2 argrahiv=2 dynreacavgwindowlen=7200",
        "dbvmin=0.98 dbvmax=1.02 argralowv=2 argrahiv=2", "deltaq_factor=0.2..0.5", "deltap_factor=0.2..0.5",
        "mode=voltwatt voltwattyaxis=pmpppu|pavailablepu|pctpmpppu|kvaratingpu", "rateofchangemode=lpf lpftau=3000",
        "rateofchangemode=risefall risefalllimit=0.0001", "lpftau=3000 risefalllimit=0.0001", "eventlog=yes",
        "refreactivepower=varaval|varmax", "refreactivepower=varmax", "monvoltagecalc=avg|max|min|2",
        "monbus=[b.1.0,b.2.0] monbusesvbase=[7200,7200]", "voltwattch_curve=voltwatt",
        "mode=wattpf wattpf_curve=wattpf", "mode=wattvar wattvar_curve=wattvar", "vsetpoint=1.01", "controlmodel=0|1",
    ),
    "expcontrol": (
        *_ANY, "pvsystemlist=[{pv}]", "derlist=[pvsystem.{pv}]", "vreg=0.98..1.02", "slope=5..30", "vregtau=0|20000",
        "qbias=-0.1..0.1", "vregmin=0.97 vregmax=1.03", "qmaxlead=0.2..0.4 qmaxlag=0.2..0.4", "eventlog=yes",
        "deltaq_factor=0.2..0.5", "preferq=yes", "tresponse=0|5000",
    ),
    "regcontrol": (
        *_ANY, "r=-2..5", "x=-2..5", "r=1..4 x=1..4", "bus={remote}", "bus={remote} remoteptratio=59..61",
        "delay=5|15|45", "reversible=yes revvreg=117..123 revband=2..4", "cogen=yes revvreg=117..123 revband=2..4",
        "reversible=yes revneutral=yes", "cogen=yes revneutral=yes", "reversible=yes revr=-3..6 revx=-3..6",
        "cogen=yes revr=-3..6 revx=-3..6", "cogen=yes rev_z=-3..5", "revthreshold=10..300", "revdelay=5|15|90",
        "tapdelay=1|40", "debugtrace=no", "maxtapchange=0|1|3", "inversetime=yes", "tapwinding=1|2", "vlimit=121..126",
        "ptphase=1|max|min", "eventlog=yes", "tapnum=-6|3|10", "reset=yes", "ldc_z=-5..5",
    ),
    "capacitor": (
        *_ANY, "conn=delta", "bus2={own_bus}.4.4.4", "cuf=[5]", "r=0.5..3", "xl=5..20", "harm=4.7",
        "conn=delta numsteps=2", "numsteps=2|3",
        "numsteps=3 states=[1,0,0]", "numsteps=2 states=[0,1]", "states=[0]", "numsteps=2 kvar=[150,300]",
        "normamps=50 emergamps=70", "faultrate=0.1 pctperm=10 repair=2",
    ),
    "capcontrol": (
        *_ANY, "delay=5|15|60", "delayoff=5|15|60", "deadtime=0|30|600", "ctphase=1|2|avg|max|min",
        "ptphase=1|3|avg|max|min", "voltoverride=yes vmin=112..118 vmax=122..126", "voltoverride=yes vbus=a", "vbus=a",
        "eventlog=yes", "pctminkvar=10..90", "reset=yes", "type=follow controlsignal=signal", "controlsignal=signal",
    ),
    "vsource": (
        "yearly=supply", "daily=supply", "duty=supply", "daily=supply_kv", "angle=-30..30", "x1r1=2..8 x0r0=2..5",
        "isc3=9000..20000 isc1=8000", "r1=0.1 x1=0.4 r0=0.2 x0=0.9", "z1=[0.1,0.4] z0=[0.2,0.9] z2=[0.15,0.5]",
        "basemva=50 puz1=[0.02,0.1] puz0=[0.04,0.2] puz2=[0.03,0.1]", "scantype=zero", "sequence=pos", "frequency=60",
        "model=ideal puzideal=[0.001,0.01]", "phases=3", "bus2=s.0.0.0", "spectrum=default", "basefreq=60",
        "enabled=yes",
    ),
    "isource": (
        *_ANY, *_SHAPES, "angle=-60..60", "frequency=60|50", "scantype=zero", "sequence=pos|neg|zero", "phases=3",
        "bus2={own_bus}.0.0.0", "spectrum=default",
    ),
    "set": (
        "loadmult=0.5..1.2", "loadmult=0.5..1.2", "genmult=0.3..1.2", "year=1|2|6", "%growth=1..5 year=3",
        "loadmodel=admittance", "algorithm=newton", "defaultdaily={shape}", "defaultyearly={shape}",
        "pricecurve=tariff", "pricesignal=10..50", "controlmode=off|static|time|event", "neglectloady=yes",
        "allocationfactors=0.4..0.8", "cfactors=2..4", "hour=3|17", "loadshapeclass=daily|yearly",
    ),
}  # fmt: skip

_LIBRARY = "It is for a user's own library, which a model is never allowed to load."
_DYNAMICS = "It is for equations that only the dynamics mode solves."
_READ_ONLY = "OpenDSS only reports it."
_RIVAL = "A second control of the same units would only fight the first."
_DROPPED = "OpenDSS no longer takes it."
_SAVES = "For this class, it only writes the values to a file."
EXCUSED: dict[str, dict[str, str]] = {
    "xycurve": {"points": "It crashes plain OpenDSS, so there is nothing to compare with."},
    "tshape": {"action": _SAVES},
    "priceshape": {"action": _SAVES},
    "generator": dict.fromkeys(("usermodel", "userdata", "shaftmodel", "shaftdata"), _LIBRARY)
    | dict.fromkeys(("dynamiceq", "dynout"), _DYNAMICS),
    "pvsystem": dict.fromkeys(("usermodel", "userdata"), _LIBRARY)
    | dict.fromkeys(("dynamiceq", "dynout"), _DYNAMICS)
    | {"safemode": _READ_ONLY},
    "storage": dict.fromkeys(("usermodel", "userdata", "dynadll", "dynadata"), _LIBRARY)
    | dict.fromkeys(("dynamiceq", "dynout"), _DYNAMICS)
    | {"safemode": _READ_ONLY, "%idlingkvar": _DROPPED},
    "storagecontroller": dict.fromkeys(("kwhtotal", "kwtotal", "kwhactual", "kwactual", "kwneed"), _READ_ONLY)
    | {"like": _RIVAL},
    "invcontrol": {
        "vv_refreactivepower": _DROPPED,
        "like": _RIVAL,
    },
    "expcontrol": {"like": _RIVAL},
    "capcontrol": dict.fromkeys(("usermodel", "userdata"), _LIBRARY),
    "vsource": {"like": "The feeder has one voltage source."},
}

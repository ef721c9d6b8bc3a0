"""Make OpenDSS's controls rest at one edge of their dead bands; see `Level.band_limit`."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from harness.model.power_flow.engine import UPPER_BAND_LIMIT, Level
from harness.opendss.compiled import Compiled, each

_FINER = 1000  # times as many taps, which is as good as a continuous ratio


def start_banks(compiled: Compiled, level: Level, reset: Collection[str] = ()) -> None:
    """Controlled banks start off, or on. Those whose controls a plan has `reset` are not latched."""
    dss = compiled.dss
    latched = {name: steps for name, steps in level.latched if name not in reset}
    for name in [control.Capacitor() for control in each(dss.CapControls)]:
        dss.Capacitors.Name(name)
        count = dss.Capacitors.NumSteps()
        steps = latched.get(name, count if level.band_limit == UPPER_BAND_LIMIT else 0)
        dss.Capacitors.States([int(k < steps) for k in range(count)])
        (dss.CktElement.Close if steps else dss.CktElement.Open)(1, 0)


@contextmanager
def regulators_at_band_limit(compiled: Compiled, band_limit: int) -> Iterator[None]:
    """Controls that share a tap would fight if each had no band, so those keep theirs."""
    control, unit = compiled.dss.RegControls, compiled.dss.Transformers
    taps = (
        {c.Name(): (c.Transformer(), c.TapWinding()) for c in each(control) if c.MaxTapChange()} if band_limit else {}
    )
    sharing, kept = Counter(taps.values()), []
    for name, (transformer, winding) in taps.items():
        if sharing[transformer, winding] > 1:
            continue
        cogeneration = compiled.flag(f"regcontrol.{name}", "cogen")
        control.Name(name)
        unit.Name(transformer)
        unit.Wdg(winding)
        settings = [
            (control.Delay, 0.0),  # it holds its edge before any bank looks
            (control.ForwardVreg, control.ForwardVreg() + band_limit * control.ForwardBand() / 2),
            (control.ForwardBand, control.ForwardBand() / _FINER),
            (control.MaxTapChange, 16 * _FINER),
            (unit.NumTaps, unit.NumTaps() * _FINER),
        ]
        if cogeneration:
            settings.append((control.ReverseVreg, control.ReverseVreg() + band_limit * control.ReverseBand() / 2))
            settings.append((control.ReverseBand, control.ReverseBand() / _FINER))
        kept.append((name, [(setting, setting()) for setting, _ in settings]))
        for setting, value in settings:
            setting(value)
    yield
    for name, settings in kept:
        control.Name(name)
        unit.Name(taps[name][0])
        unit.Wdg(taps[name][1])
        for setting, value in settings:
            setting(value)

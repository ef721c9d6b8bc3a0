"""Make OpenDSS's controls rest at one edge of their dead bands; see `Level.edge`."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

from harness.model.engine import HIGH_EDGE, Level
from harness.opendss.compiled import Compiled, each

_FINER = 1000  # times as many taps, which is as good as a continuous ratio


def start_banks(compiled: Compiled, level: Level, reset: Collection[str] = ()) -> None:
    """Controlled banks start off, or on. Those whose controls a plan has `reset` are not latched."""
    dss = compiled.dss
    latched = {name: steps for name, steps in level.latched if name not in reset}
    for name in [control.Capacitor() for control in each(dss.CapControls)]:
        dss.Capacitors.Name(name)
        count = dss.Capacitors.NumSteps()
        steps = latched.get(name, count if level.edge == HIGH_EDGE else 0)
        dss.Capacitors.States([int(k < steps) for k in range(count)])
        (dss.CktElement.Close if steps else dss.CktElement.Open)(1, 0)


@contextmanager
def regulators_at_edge(compiled: Compiled, edge: int) -> Iterator[None]:
    dss, control, unit = compiled.dss, compiled.dss.RegControls, compiled.dss.Transformers
    kept = []
    for name in [control.Name() for _ in each(control) if control.MaxTapChange()] if edge else ():
        control.Name(name)
        target_v, band_v, most = control.ForwardVreg(), control.ForwardBand(), control.MaxTapChange()
        transformer, winding, delay_s = control.Transformer(), control.TapWinding(), control.Delay()
        control.Delay(0.0)  # it holds its edge before any bank looks
        control.ForwardVreg(target_v + edge * band_v / 2)
        control.ForwardBand(band_v / _FINER)
        control.MaxTapChange(16 * _FINER)
        unit.Name(transformer)
        unit.Wdg(winding)
        kept.append((name, target_v, band_v, most, delay_s, transformer, winding, unit.NumTaps()))
        unit.NumTaps(unit.NumTaps() * _FINER)
    yield
    for name, target_v, band_v, most, delay_s, transformer, winding, taps in reversed(kept):
        dss.RegControls.Name(name)
        control.ForwardVreg(target_v)
        control.ForwardBand(band_v)
        control.MaxTapChange(most)
        control.Delay(delay_s)
        unit.Name(transformer)
        unit.Wdg(winding)
        unit.NumTaps(taps)

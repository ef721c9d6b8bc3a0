"""The kW and kvar of invented readings, against a 3-4-5 triangle worked by hand."""

import numpy as np
import pytest

from harness.model.time.metered_power import metered_power
from tests.meter_years import readings_of

KV = 10 / np.sqrt(3)  # at which one amp in each phase is 10 kVA


@pytest.mark.parametrize(
    ("series", "kvar", "metered", "assumed"),
    [
        ({"kw": 400, "kvar": -300, "amps": 50}, -300, (True, True), ""),
        ({"kw": 400, "pf": -0.8}, -300, (True, True), ""),
        ({"kw": 400, "kva": 500}, 300, (True, True), "taken to lag"),
        ({"kw": 400}, 300, (True, False), ""),
        ({"kw": 400, "amps": 45}, 300, (True, False), ""),
        ({"kva": 500, "pf": -0.8}, -300, (True, True), "never to flow back"),
        ({"kva": 500, "kvar": -300}, -300, (True, True), "never to flow back"),
        ({"kva": 500}, 300, (False, False), "never to flow back"),
        ({"amps": 50, "kvar": 300}, 300, (False, True), "never to flow back"),
        ({"amps": 50}, 300, (False, False), "never to flow back"),
    ],
)
def test_any_quantities_give_kw_and_kvar(series, kvar, metered, assumed):
    power = metered_power(readings_of(**{name: [value] for name, value in series.items()}), KV, 0.8)
    np.testing.assert_allclose([power.kw, power.kvar], [[400], [kvar]])
    assert (power.kw_metered, power.kvar_metered) == metered
    assert assumed in " ".join(power.notes) and bool(power.notes) == bool(assumed)
    assert power.kw_by_phase is None and not power.warnings


@pytest.mark.parametrize(
    "series",
    [
        {"kw": [400], "kvar": [300], "amps": [[75, 45, 30]]},
        {"amps": [[75, 45, 30]]},
        {"kw": [[200, 120, 80]], "kvar": [300]},
        {"kva": [[250, 150, 100]], "pf": [0.8]},
    ],
)
def test_the_phases_get_their_shares(series):
    power = metered_power(readings_of(**series), KV, 0.8)
    np.testing.assert_allclose([power.kw_by_phase, power.kvar_by_phase], [[[200, 120, 80]], [[150, 90, 60]]])


def test_amps_that_disagree_with_the_power_draw_a_warning():
    (warning,) = metered_power(readings_of(kw=[400], kvar=[300], amps=[100]), KV, 0.8).warnings
    assert "come to 2 times the metered power, first at 2025-01-01 00:00 (line 2)" in warning

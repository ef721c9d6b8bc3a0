"""A wrong name in a study is refused, with a suggestion, before the year is run."""

import pytest

import harness
from harness.planning.engines.year_runner import YearRunner
from tests.support import tiny

FEEDER = tiny(
    "new transformer.boost buses=[west far] kvs=[12.47 12.47] kvas=[500 500]",
    "new pvsystem.roof bus1=south kv=12.47 kva=100 pmpp=100",
)
WRONG = [
    ({"measures": ["conductor"]}, "measures: .*'conductors'"),
    ({"rules": {"lock": ["transformer.bost"]}}, "rules.lock: .*'transformer.boost'"),
    ({"regulators": {"include": ["tree"]}}, "regulators.include: .*'three'"),
    ({"regulators": {"exclude": ["spurs"]}}, "regulators.exclude: .*'spur'"),
    ({"regulators": {"kv": [4.16]}}, "regulators.kv: .*12.47"),
    ({"capacitors": {"include": ["sout"]}}, "capacitors.include: .*'south'"),
    ({"capacitors": {"exclude": ["nort"]}}, "capacitors.exclude: .*'north'"),
    ({"conductors": {"exclude": ["spurs"]}}, "conductors.exclude: .*'spur'"),
    ({"conductors": {"catalogue": [{"name": "cc", "price_per_km": 1.0}]}}, "conductors.catalogue: .*'c'"),
    ({"transformers": {"exclude": ["bost"]}}, "transformers.exclude: .*'boost'"),
    ({"inverters": {"include": ["rof"]}}, "inverters.include: .*'roof'"),
    ({"inverters": {"exclude": ["rof"]}}, "inverters.exclude: .*'roof'"),
    ({"inverters": {"groups": [{"name": "g", "units": ["rof"]}]}}, "inverters.groups: .*'roof'"),
    ({"limits": {"by_kv": [{"kv": 4.16, "v_min": 0.9}]}}, "limits.by_kv: .*12.47"),
    ({"profile": {"loadshape": "defalt"}}, "no LoadShape .*'default'"),
]


@pytest.mark.parametrize(("tables", "said"), WRONG)
def test_it_is_refused_before_the_year(write, monkeypatch, tables, said):
    monkeypatch.setattr(YearRunner, "run", lambda *_, **__: pytest.fail("the year was run"))
    for command in (harness.optimize, harness.simulate):
        with pytest.raises(harness.StudyError, match=said):
            command(write(FEEDER), study={"format_version": 2, "measures": ["taps"]} | tables, threads=1)


def test_a_batch_refuses_it_too(write, tmp_path):
    with pytest.raises(harness.StudyError, match="'conductors'"):
        harness.batch(write(FEEDER), study={"format_version": 2, "measures": ["conductor"]}, out=tmp_path / "a")
    study = {"format_version": 2, "measures": ["taps"], "inverters": {"exclude": ["rof"]}}
    assert "Did you mean 'roof'?" in harness.batch(write(FEEDER), study=study, out=tmp_path / "b").table["error"][0]

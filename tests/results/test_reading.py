"""A damaged result is told apart from a fault of ours."""

import json
import shutil

import pytest

import harness
from harness.results import comparison
from tests.support import ROOT, record

STORED = ROOT / "tests" / "release" / "cd5544b" / "results" / "switched"


@pytest.mark.parametrize(
    ("change", "place"),
    [
        ({"feasible": "perhaps"}, "feasible"),
        ({"levels": []}, "levels"),
        ({"after": {}}, "after.deviation"),
        ({"study": {"seed": "one"}}, "study"),
        ({"plan": {"capacitors": [{"bus": "7"}]}}, "plan.capacitors.0.kvar"),
        ({"kind": "sandwich"}, "kind"),
    ],
)
def test_damage_is_named_by_file_and_key(tmp_path, change, place):
    copy = shutil.copytree(STORED, tmp_path / "copy")
    (copy / "result.json").write_text(json.dumps(record(STORED) | change), encoding="utf-8")
    with pytest.raises(harness.ResultError, match=f"result.json: the result is damaged: {place}"):
        harness.compare(STORED, copy)


@pytest.mark.parametrize("text", ["", "bus,phase\n1,1\n", "bus,phase,distance,after_pu\n1,1,0,high\n"])
def test_a_damaged_table_is_named(tmp_path, text):
    copy = shutil.copytree(STORED, tmp_path / "copy")
    (copy / "buses.csv").write_text(text, encoding="utf-8")
    with pytest.raises(harness.ResultError, match="buses.csv: the result is damaged"):
        harness.compare(STORED, copy)


def test_a_fault_of_ours_is_not_blamed_on_the_file(monkeypatch):
    monkeypatch.setattr(comparison, "metric_rows", lambda *_: {}["ours"])
    with pytest.raises(KeyError):
        harness.compare(STORED, STORED)

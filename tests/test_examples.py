import runpy

import pytest

from tests.support import ROOT

SAYS = {
    "paper_table_and_reduction": "[1, 2] split evenly? The repaired gadget says no",
}


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.stem)
def test_example_gives_its_answer(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert SAYS[script.stem] in capsys.readouterr().out

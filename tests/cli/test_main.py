import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from pyomo_asrg import display
from pyomo_asrg.cli.main import main
from tests.io.test_fleet_files import EDGES, TRIPS
from tests.support import CASES, ROOT

AFFINE, BPR = str(CASES / "affine.json"), str(CASES / "bpr.json")


def test_solve_json(capsys):
    assert main(["solve", AFFINE, "--json", "--method", "eqmcost"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["flows"]["p1"] == pytest.approx({"e1": 2.75, "e2": 1.25, "e3": 2})
    assert answer["method"] == "eqmcost"
    assert answer["certificate"]["relative_gap"] < 1e-10
    assert list(answer["costs"]) == ["p1", "p2", "p3"]


def test_check_json(capsys):
    assert main(["check", BPR, "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert {row["status"] for row in report["methods"].values()} == {"certified"}
    assert report["methods"]["decompose"]["family"] == report["methods"]["ipopt"]["family"]
    assert "6 answers from 3 independent families" in report["summary"]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["solve", AFFINE], 0, "2.75"),
        (["check", str(ROOT / "models" / "freight.py")], 0, "AGREE"),
        (["check", BPR, "--method", "ipopt"], 1, "UNCONFIRMED"),
        (["solve", BPR, "--tol", "1e-30"], 1, "did not reach"),
        (["solve", "missing.json"], 2, "missing.json: cannot be read"),
        (["solve", BPR, "--method", "simplex"], 2, "unknown method"),
        (["solve", BPR, "--method", "eqmcost", "--option", "budget=10"], 2, "budget"),
    ],
)
def test_exit_status(arguments, status, message, capsys):
    assert main(arguments) == status
    assert message in "".join(capsys.readouterr())


def test_games_with_limits_and_elastic_trips(tmp_path, capsys):
    (tmp_path / "edges.csv").write_text(EDGES)
    (tmp_path / "trips.csv").write_text(TRIPS)
    saved = str(ROOT / "tests" / "saved" / "game_v2.json")
    for files in ([saved], [str(tmp_path / "edges.csv"), "--trips", str(tmp_path / "trips.csv")]):
        assert main(["solve", *files, "--json"]) == 0
        answer = json.loads(capsys.readouterr().out)
        assert answer["version"] == 2
        assert answer["demands"]["cars"] == {"A": {"B": pytest.approx(2)}}
        assert answer["shadow_prices"] == pytest.approx({"road": 6, "rail": 0})
    assert main(["equilibria", saved]) == 2
    assert "does not apply" in capsys.readouterr().err


def test_sizes_and_values_of_time_of_fleets(tmp_path, capsys):
    (tmp_path / "edges.csv").write_text("from,to,cost\na,b,x")
    (tmp_path / "trips.csv").write_text("from,to,demand\na,b,4")
    command = ["solve", str(tmp_path / "edges.csv"), "--trips", str(tmp_path / "trips.csv")]
    command += ["--json", "--fleet", "7=0.25"]
    assert main([*command, "--pce", "7=2", "--value-of-time", "traffic=1/2"]) == 0
    # The load is 2 * 1 + 3.
    assert json.loads(capsys.readouterr().out)["costs"] == pytest.approx({"7": 5, "traffic": 7.5})
    for arguments, message in (
        ([*command, "--pce", "trafic=2"], "unknown player 'trafic'; did you mean 'traffic'"),
        ([*command, "--value-of-time", "7=0"], "7=0: the value_of_time must be above zero"),
        (["solve", AFFINE, "--pce", "p1=2"], "--pce does not apply"),
    ):
        assert main(arguments) == 2
        assert message in capsys.readouterr().err


def test_progress_goes_to_standard_error(monkeypatch, capsys):
    monkeypatch.setattr(display, "_DELAY", 0)
    assert main(["solve", BPR, "--json", "--method", "eqmcost"]) == 0
    out, err = capsys.readouterr()
    assert "GraphFlow" in err
    assert json.loads(out)["method"] == "eqmcost"


def test_pyomo_solve_finds_the_plugin(tmp_path):
    pyomo = shutil.which("pyomo", path=Path(sys.executable).parent)
    command = [pyomo, "solve", "--solver=asrg", "--summary", "--solver-options=method=eqmcost"]
    done = subprocess.run(
        [*command, ROOT / "models" / "freight.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "Status: optimal" in done.stdout
    assert "edge_flow" in done.stdout

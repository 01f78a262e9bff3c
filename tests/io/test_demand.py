"""Any form of demand goes with any network."""

import json

import h5py
import networkx as nx
import numpy as np
import openmatrix
import pandas as pd
import pytest
from scipy.sparse import csr_array

import pyomo_asrg as asrg
from pyomo_asrg.cli.main import main
from pyomo_asrg.errors import unknown
from pyomo_asrg.io.read_log import ReadLog
from tests.support import written

pytestmark = pytest.mark.filterwarnings("error")
TRIPS = {(1, 2): 10.5, (1, 3): 20, (3, 1): 1200}
ARRAY = np.array([[0, 10.5, 20], [0, 0, 0], [1200, 0, 0]])
FRAME = pd.DataFrame(ARRAY, [1, 2, 3], [1, 2, 3])
RING = [(1, 2), (2, 3), (3, 1)]


def omx(path, lookups=(), **matrices):
    with openmatrix.open_file(str(path), "w") as file:
        for name, values in matrices.items():
            file[name] = values
        for name, ids in dict(lookups).items():
            file.create_mapping(name, ids)
    return path


def workbook(path, **frames):
    with pd.ExcelWriter(path) as book:
        for title, frame in frames.items():
            frame.to_excel(book, sheet_name=title, startrow=2, startcol=1)
    return path


def text(content, name="trips_csv"):
    return lambda folder: written(folder, **{name: content}) / name.replace("_", ".")


def saved(folder):
    np.save(folder / "trips.npy", ARRAY)
    return folder / "trips.npy"


ORDER = np.ix_([2, 0, 1], [2, 0, 1])
FORMS = {
    "zones": text("o_zone_id,d_zone_id,volume\n1,2,10.5\n1,3,20\n3,1,1200\n2,3,\n9,1,0"),
    "taz": text("ORIG_TAZ;DEST_TAZ;TOTAL\n1;2;10,5\n1;3;20\n3;1;1200"),
    "square": text(",1,2,3\n1,,10.5,20\n2,0,0,0\n3,1200,-,"),
    "shuffled": text("Trips 2030\no/d,3,1,2\n2,0,0,0\n1,20,0,10.5\n3,0,1200,0"),
    "totals": text(
        "origin\t1\t2\t3\tTotal\n1\t0\t10.5\t20\t30.5\n2\n3\t1200\t0\t0\t1200\nTotal\t1"
    ),
    "European": text(";1;2;3\n1;0;10,5;20\n2;0;0;0\n3;1.200;0;0"),
    "NumPy's text": text("0,1.0e+00,2.0e+00,3.0e+00\n1.0e+00,0,10.5,20\n2.0e+00\n3.0e+00,1.2e+03"),
    "R": text('"1","2","3"\n"1",0,10.5,20\n"2",0,0,0\n"3",1200,0,0'),
    "bare": text("0,10.5,20\n0,0,0\n1200,0,0", "trips_txt"),
    "TNTP": text("Origin 1\n2 : 10.5; 3 : 20;\nOrigin 3\n1 : 1200;", "trips_txt"),
    "xlsx": lambda folder: workbook(folder / "t.xlsx", AM=FRAME),
    "omx": lambda folder: omx(folder / "t.omx", {"taz": [3, 1, 2]}, all=ARRAY[ORDER]),
    "omx with no lookup": lambda folder: omx(folder / "t.omx", all=ARRAY),
    "npy": saved,
    "array": lambda _: ARRAY,
    "sparse": lambda _: csr_array(ARRAY),
    "frame": lambda _: FRAME,
    "dict": lambda _: TRIPS,
}


@pytest.fixture(params=["table", "TNTP", "GMNS", "graph"])
def any_reader(request, tmp_path):
    written(
        tmp_path,
        net_tntp="\n".join(f"{a} {b} 100 1 5 0.15 4 0 0 1 ;" for a, b in RING),
        node_csv="node_id,zone_id\n1,1\n2,2\n3,3",
        link_csv="from_node_id,to_node_id,vdf_fftt,capacity\n1,2,5,100\n2,3,5,100\n3,1,5,100",
    )
    graph = nx.DiGraph([(*ends, {"cost": 1}) for ends in RING])
    return {
        "table": read,
        "TNTP": lambda trips: asrg.read_tntp(tmp_path / "net.tntp", trips),
        "GMNS": lambda trips: asrg.read_gmns(tmp_path, trips),
        "graph": lambda trips: asrg.from_networkx(graph, trips=trips),
    }[request.param]


def read(trips, **options):
    links = pd.DataFrame([(*ends, "x") for ends in RING], columns=["from", "to", "cost"])
    return asrg.read_tables(links, trips, **options)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_with_every_network(form, any_reader, tmp_path):
    [traffic] = any_reader(FORMS[form](tmp_path)).players
    assert (traffic.trips, traffic.atomic) == (TRIPS, False)


@pytest.mark.parametrize("kind", ["omx", "xlsx"])
def test_a_matrix_for_each_player(kind, tmp_path):
    make, values = (omx, ARRAY) if kind == "omx" else (workbook, FRAME)
    path = make(tmp_path / f"t.{kind}", sov=values, trk=values / 10, time=values + 1)
    with pytest.raises(asrg.InputError, match=r"'sov', .*Choose one"):
        read(path)
    with pytest.raises(asrg.InputError, match="did you mean 'sov'"):
        read(path, matrix="sof")
    assert read(path, matrix="sov").players[0].trips == TRIPS
    game = read(path, matrix={"cars": "sov", "acme": "trk"}, nonatomic=["cars"])
    assert [(p.name, p.atomic, p.demand) for p in game.players] == [
        ("cars", False, 1230.5),
        ("acme", True, 123.05),
    ]


def test_a_source_for_each_player(tmp_path, capsys):
    files = {"traffic": FORMS["zones"](tmp_path), "acme": saved(tmp_path)}
    assert [(p.atomic, p.trips) for p in read(files).players] == [(False, TRIPS), (True, TRIPS)]
    with pytest.raises(asrg.InputError, match="takes no fleets"):
        read(files, fleets={"bolt": 0.1})
    written(tmp_path, links_csv="from,to,cost\n1,2,1\n2,3,1\n3,1,1")
    flags = [word for pair in files.items() for word in ("--trips", "{}={}".format(*pair))]
    assert main(["solve", str(tmp_path / "links.csv"), *flags, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["costs"] == {"traffic": 1250.5, "acme": 1250.5}
    assert main(["solve", str(tmp_path / "links.csv"), *flags, "-o", str(files["traffic"])]) == 2


def test_lookups(tmp_path):
    assert read(ARRAY[ORDER], lookup=np.array([3, 1, 2])).players[0].trips == TRIPS
    lookups = {"taz": [3, 1, 2], "old": [1, 2, 3], "district": [1, 1, 2]}
    path = omx(tmp_path / "t.omx", lookups, all=ARRAY[ORDER])
    with pytest.raises(asrg.InputError, match="choose with lookup="):
        read(path)
    assert read(path, lookup="taz").players[0].trips == TRIPS
    with h5py.File(path, "a") as file:
        del file["lookup"]
        file["lookup/name"] = np.array([b"3", b"1", b"2"])
        file["data/all"].attrs["NA"] = 20
    assert read(path).players[0].trips == {(1, 2): 10.5, (3, 1): 1200}


def test_a_symmetric_matrix_without_labels_keeps_its_first_row(tmp_path):
    assert read(text("0,5,7\n5,0,9\n7,9,0")(tmp_path)).players[0].demand == 42
    with pytest.raises(asrg.InputError, match="zone ids or trips"):
        read(text("0,1,2\n1,0,9\n2,9,0")(tmp_path))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (text(",1,2,3\n1,0,1,1\n2,0,0,0"), "same zones.*3"),
        (text(",1,2\n1,0,lots\n2,0,0"), "line 2, column 3"),
        (text(",1,2\n1,0,1,5\n2,0,0"), "line 2.*more cells"),
        (text(",1,7\n1,0,4\n7,0,0"), "line 2, from 1 to 7: unknown node for the zone 7"),
        (text("1,2,100\n2,1,50\n2,3,30"), "give it a header"),
        (lambda _: -ARRAY, "from 1 to 2: the demand -10.5 is negative"),
        (lambda _: ARRAY[:2], "square"),
        (lambda _: np.ones((5, 5)), "5 rows and no zone ids"),
        (lambda _: ARRAY.astype(str), "must hold numbers"),
        (text("not HDF5", "trips_omx"), "not a readable OMX"),
        (text("not NumPy", "trips_npy"), "not a readable NumPy"),
        (lambda _: {(1, 2): -1}, "negative"),
    ],
)
def test_faults_are_named(make, message, tmp_path):
    with pytest.raises(asrg.InputError, match=message):
        read(make(tmp_path))


def test_skipping_tells_the_demand_that_goes(tmp_path):
    trips = text("o,d,demand\n1,2,61\n1,8,30\n9,1,9\n2,3,many")(tmp_path)
    with pytest.warns(
        UserWarning, match=r"3 unusable.*39 of 100 trips \(39 %\).*unreadable.* 1 row"
    ):
        assert read(trips, skip_unusable=True).players[0].trips == {(1, 2): 61}


def test_a_player_without_demand_stays_in_the_game(tmp_path):
    game = read(text("player,o,d,demand\na,1,2,3\nb,1,2,0\nc,8,9,")(tmp_path))
    assert asrg.solve(game).costs.tolist() == [9, 0, 0]


def test_a_vast_matrix_is_refused_before_it_is_read(tmp_path):
    with h5py.File(tmp_path / "t.omx", "w") as file:
        file.create_dataset("data/all", (10**7, 10**7), "f8", chunks=(100, 100))
    for trips in (tmp_path / "t.omx", np.broadcast_to(1.0, (10**7, 10**7))):
        with pytest.raises(asrg.InputError, match="memory"):
            read(trips)


def test_an_omx_file_may_not_point_to_another(tmp_path):
    omx(tmp_path / "other.omx", all=ARRAY)
    with h5py.File(tmp_path / "t.omx", "w") as file:
        file["data/all"] = h5py.ExternalLink(tmp_path / "other.omx", "data/all")
    with pytest.raises(asrg.InputError, match="another file"):
        read(tmp_path / "t.omx")


def test_zone_ids_in_a_spreadsheets_scientific_format(tmp_path):
    links = pd.DataFrame([(*ends, 1) for ends in RING], columns=["from", "to", "cost"])
    written(tmp_path, od_csv=",1,2,3\n1E+00,0,10.5,20\n2E+00,0,0,0\n3E+00,1.2E+03,0,0")
    game = asrg.read_tables(links, tmp_path / "od.csv", centroids="open")
    assert game.players[0].trips == TRIPS


def test_a_question_in_a_refusal_gets_no_full_stop():
    cause = unknown("zone", "eats", ["east"])
    with pytest.raises(asrg.InputError, match=r"did you mean 'east'\? To leave out"):
        ReadLog().unusable("trips.csv, line 2", cause)

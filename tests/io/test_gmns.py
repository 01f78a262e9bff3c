import csv
import json

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_asrg as asrg
from pyomo_asrg.cli.main import main
from tests.support import gmns_data, loads, road_game, written

pytestmark = pytest.mark.filterwarnings("error")
# Zone 10 is node 2, and zone 20 node 1. The short way crosses zone 30.
NODES = "node_id,zone_id,x_coord,y_coord\n1,20,2,0\n2,10,0,0\n3,30,1,1\n4,0,1,0\n"
HEADER = "link_id,from_node_id,to_node_id,directed,lanes,capacity,vdf_fftt"
LINKS = HEADER + "\na,2,3,1,1,100,1\nb,3,1,1,1,100,1\nc,2,4,1,2,50,5\nd,1,4,0,1,100,5\n"
DEMAND = "o_zone_id,d_zone_id,volume\n10,20,100\n"
ONE_LINK = {"node_csv": "node_id,zone_id\n1,10\n2,20"}


@pytest.fixture
def read(tmp_path):
    def read(options=(), **texts):
        files = {"node_csv": NODES, "link_csv": LINKS, "demand_csv": DEMAND} | texts
        return asrg.read_gmns(written(tmp_path, **files), **dict(options))

    return read


def one_link(read, options=(), config=None, **cells):
    cells = {"link_id": 1, "from_node_id": 1, "to_node_id": 2} | cells
    text = "\n".join(",".join(map(str, row)) for row in (cells, cells.values()))
    return read(options, link_csv=text, **ONE_LINK, **({"config_csv": config} if config else {}))


def test_zones_lanes_and_two_way_links(read, capsys):
    game = read()
    assert loads(game) == {"c": 100, "d:reverse": 100}
    assert asrg.solve(game).social_cost == pytest.approx(1150)
    assert game.zone_ids == {1: 20, 2: 10, 3: 30}
    said = capsys.readouterr()
    assert not said.out
    for words in ("5 one-way links, 3 zones, 100 trips", "minutes", "x lanes", "3 centroids"):
        assert words in said.err


def test_the_rule_for_centroids(read, capsys):
    assert loads(read({"centroids": "open"})) == {"a": 100, "b": 100}
    assert not read(node_csv=NODES.replace("4,0", "4,40")).zones
    assert "every node is a zone" in capsys.readouterr().err
    cut = LINKS.replace("d,1,4,0", "d,1,4,1")
    with pytest.warns(UserWarning, match="1 trip.s. would have no route"):
        assert not read(link_csv=cut).zones
    with pytest.raises(asrg.InputError, match=r"demand\.csv, line 2: there is no route"):
        read({"centroids": "closed"}, link_csv=cut)


def test_a_zone_of_many_nodes(read):
    nodes = NODES.replace("4,0", "4,10")
    assert asrg.solve(read(node_csv=nodes)).social_cost == pytest.approx(575)
    marked = "node_id,zone_id,node_type\n1,20,\n2,10,centroid\n3,30,\n4,10,"
    assert asrg.solve(read(node_csv=marked)).social_cost == pytest.approx(1150)


def test_a_zone_does_not_join_its_nodes(read):
    nodes = "node_id,zone_id\n1,10\n2,30\n3,30\n4,20\n5,"
    links = HEADER + "\na,1,2,1,1,1e9,1\nb,3,4,1,1,1e9,1\nc,1,5,1,1,1e9,7\nd,5,4,1,1,1e9,7"
    assert loads(read(node_csv=nodes, link_csv=links)) == {"c": 100, "d": 100}


@pytest.mark.parametrize(
    ("config", "length", "speed"),
    [
        ("mile,mph", 10, 60),
        ("meter,kph", 10_000, 60),
        ("Feet,MPH", 52_800, 60),
        ("km,m/s", 12, 20),
        ("miles,km/h", 10, 96.56064),
        ("m,", 10_000, 60),
    ],
)
def test_time_from_length_and_speed(config, length, speed, read):
    cells = {"length": length, "free_speed": speed, "capacity": 100}
    game = one_link(read, config="long_length,speed\n" + config, **cells)
    assert game.edges[0].cost(0) == pytest.approx(10)


def test_absurd_units(read):
    cells = {"length": 5280, "free_speed": 30, "capacity": 100}
    with pytest.warns(UserWarning, match="1.056e.04 minutes.*absurd.*length_unit"):
        one_link(read, config="long_length,speed\nmile,mph", **cells)
    assert one_link(read, {"length_unit": "ft"}, **cells).edges[0].cost(0) == pytest.approx(2)
    with pytest.warns(UserWarning, match="free speed is 90 m/s"):
        one_link(read, {"length_unit": "m", "speed_unit": "m/s"}, **cells | {"free_speed": 90})
    with pytest.raises(asrg.InputError, match="unknown unit of length 'league'"):
        one_link(read, config="long_length\nleague", **cells)


def test_lengths_that_belie_the_coordinates(read):
    links = "from_node_id,to_node_id,length,free_speed,capacity\n1,2,3648,50,100"
    files = {
        "node_csv": "node_id,zone_id,x_coord,y_coord\n1,10,0,0\n2,20,0.01,0",
        "link_csv": links,
    }
    with pytest.warns(UserWarning, match="3.28.? times as long"):
        read(config_csv="long_length,speed,crs\nm,kph,4326", **files)


def test_the_delay_columns_come_first(read):
    cells = {"length": 1, "free_speed": 1, "lanes": 3, "capacity": 1, "cost": 9, "name": "(null)"}
    game = one_link(read, VDF_fftt1=2, VDF_cap1=50, VDF_alpha1=1, VDF_beta1="NaN", **cells)
    assert game.edges[0].cost == asrg.BPR(2, 50, 1, 4)
    assert one_link(read, name="Elm", vdf_fftt=1, capacity=1).edges[0].name == 1


def test_a_background_flow(read):
    game = one_link(read, {"columns": {"background": "buses"}}, vdf_fftt=1, capacity=100, buses=100)
    assert asrg.solve(game).social_cost == pytest.approx(340)


def test_tolls_need_a_value_of_time(read):
    links = HEADER + ",toll\nfast,1,2,1,1,1e9,1,30\nslow,1,2,1,1,1e9,3,"
    files = {"link_csv": links, "config_csv": "currency\nUS cents", **ONE_LINK}
    with pytest.warns(UserWarning, match=r"1 \(US cents\) counts as one minute"):
        assert loads(read(**files)) == {"slow": 100}
    options = {"fleets": {"acme": 0.25}, "value_of_time": {"acme": 50, "traffic": 10}}
    assert loads(read(options, **files)) == {"fast": 25, "slow": 75}


def test_uses_by_player(read):
    rows = ['1,1,2,1,1,1e9,1,"walk, bike"', "2,1,2,1,1,1e9,2,truck", "3,1,2,1,1,1e9,3,MOTOR"]
    files = {"link_csv": "\n".join([HEADER + ",allowed_uses", *rows, "4,1,2,0,,,,walk"])}
    files |= {"use_group_csv": 'use_group,uses\nmotor,"car, truck"', **ONE_LINK}
    assert loads(read({"fleets": {"truck": 0.25}}, **files)) == {2: 25, 3: 75}
    options = {"fleets": {"acme": 0.25}, "uses": {"acme": "bike"}}
    assert loads(read(options, **files)) == {1: 25, 3: 75}
    with pytest.raises(asrg.InputError, match="did you mean 'truck'"):
        read({"uses": {"traffic": "truk"}}, **files)


def test_shapes_run_from_tail_to_head_and_survive_every_copy(read, tmp_path):
    links = HEADER + ",geometry_id\nc,2,4,1,2,50,5,\nd,1,4,0,1,100,5,9"
    shapes = 'geometry_id,geometry\n9,"LINESTRING Z (1 0 5, 1.5 -1 5, 2 0 5)"'
    game = read(link_csv=links, geometry_csv=shapes, config_csv="crs\n3735")
    assert game.geometry["d"] == game.geometry["d:reverse"][::-1] == ((2, 0), (1.5, -1), (1, 0))
    assert game.crs == "EPSG:3735"
    asrg.write_game(game, tmp_path / "game.json")
    model = pyo.ConcreteModel()
    model.game = asrg.RoutingGame(game=game)
    assert asrg.read_game(tmp_path / "game.json") == model.game.to_game() == game
    assert asrg.from_networkx(asrg.to_networkx(game)) == asrg.wardrop(game).game == game


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ({"link_csv": LINKS + "e,1,9,1,1,1,1"}, r"link\.csv, line 6: node\.csv has no row"),
        ({"link_csv": LINKS + "a,1,2,1,1,1,1"}, "line 6.*also in line 2"),
        ({"link_csv": LINKS + "e,1,2,maybe,1,1,1"}, "line 6.*true or false"),
        ({"link_csv": LINKS + "e,1,2,1,1,,1"}, "line 6.*no capacity"),
        ({"link_csv": LINKS + "e,1,2,1,1,1,"}, "line 6.*no time"),
        ({"link_csv": LINKS.replace("lanes", "lanse")}, "did you mean 'lanes'"),
        ({"link_csv": HEADER + ",vdf_plf\na,2,1,1,1,1,1,0.8"}, "'vdf_plf' is not 1"),
        ({"link_csv": HEADER + ",toll_sov\na,2,1,1,1,1,1,3"}, "'toll_sov' holds tolls"),
        ({"link_csv": HEADER + ",vdf_type\na,2,1,1,1,1,1,conical"}, "'conical' is not BPR"),
        ({"demand_csv": "from_node_id,d_zone_id,volume\n2,20,1"}, "a node and the other a zone"),
        ({"node_csv": NODES + "4,,0,0"}, r"node\.csv, line 6.*also in line 5"),
        ({"demand_csv": DEMAND + "10,77,5"}, r"line 3: 1 zone.*77.*5 trips"),
        ({"demand_csv": DEMAND.replace("10,20", "2,1")}, "if nodes are meant"),
        ({"demand_csv": DEMAND.replace("20", "10")}, "no trip"),
    ],
)
def test_faults_are_named(texts, message, read):
    with pytest.raises(asrg.InputError, match=message):
        read(**texts)


def test_files_that_are_not_honoured_are_told(read):
    with pytest.warns(UserWarning, match=r"not demand_truck\.csv.*every turn"):
        read(movement_csv="mvmt_id\n1", demand_truck_csv=DEMAND)


def test_only_a_centroid_is_one(read):
    nodes = "node_id,zone_id,node_type\n1,20,\n2,10,\n3,,non-centroid\n4,,"
    assert loads(read(node_csv=nodes)) == {"a": 100, "b": 100}


def test_a_unit_of_time_in_the_header(read):
    assert one_link(read, capacity=1, **{"vdf_fftt (s)": 30}).edges[0].cost(0) == 0.5


def test_the_command(read, tmp_path, capsys):
    read()
    capsys.readouterr()
    assert main(["solve", str(tmp_path), "--json", "--quiet", "--fleet", "a=0.5"]) == 0
    said = capsys.readouterr()
    assert (json.loads(said.out)["flows"]["a"]["c"], said.err) == (50, "")
    assert main(["solve", str(tmp_path), "--links", str(tmp_path / "link.csv")]) == 2
    assert (tmp_path / "link.csv").read_text() == LINKS


def test_anaheim():
    folder = gmns_data("Anaheim")
    result = asrg.solve(asrg.read_gmns(folder), tol=1e-12)
    assert result.social_cost == pytest.approx(1_419_913.85, abs=0.01)
    with (folder / "link.csv").open() as file:
        published = [float(row["ref_volume"]) for row in csv.DictReader(file)]
    assert result.edge_flows == pytest.approx(published, abs=0.01)
    crossing = asrg.solve(asrg.read_gmns(folder, centroids="open"))
    assert crossing.social_cost == pytest.approx(1_322_586, abs=1)


def test_sioux_falls_from_every_format(tmp_path):
    folder, tntp = gmns_data("Sioux_Falls"), road_game("SiouxFalls")
    zones, trips = range(1, 25), tntp.players[0].trips
    rows = [["", *zones], *([o, *(trips.get((o, d), "") for d in zones)] for o in zones)]
    written(tmp_path, square_csv="\n".join(",".join(map(str, row)) for row in rows))
    expected = asrg.solve(tntp, tol=1e-13)
    assert expected.social_cost == pytest.approx(7_480_225.345, abs=0.01)
    for demand in (None, tmp_path / "square.csv", gmns_data("SiouxFalls.omx")):
        found = asrg.solve(asrg.read_gmns(folder, demand), tol=1e-13)
        np.testing.assert_allclose(found.edge_flows, expected.edge_flows, rtol=1e-9)


@pytest.mark.campaign
def test_lima_is_doubted_and_can_be_read():
    folder = gmns_data("Lima")
    with (
        pytest.warns(UserWarning, match="absurd"),
        pytest.raises(asrg.InputError, match=r"25 zone.s. have no node.*zone_id"),
    ):
        asrg.read_gmns(folder)
    game = asrg.read_gmns(folder, length_unit="ft", columns={"zone_id": None})
    assert asrg.solve(game).certificate.accepts()


def test_cambridge_lacks_demand_and_lengths():
    folder = gmns_data("Cambridge_Intersection")
    with pytest.raises(asrg.InputError, match=r"no demand\.csv"):
        asrg.read_gmns(folder)
    with pytest.raises(asrg.InputError, match=r"line 18: the link has no length"):
        asrg.read_gmns(folder, {(3, 29): 100})


@pytest.mark.parametrize("volume", ["n/a", "NaN", "null"])
def test_a_volume_that_is_no_number_is_not_dropped_in_silence(read, volume):
    with pytest.warns(UserWarning, match=r"1 volume\(s\) .* blank, first in .*demand.csv, line 3"):
        game = read({"quiet": True}, demand_csv=f"{DEMAND}10,30,{volume}\n30,20,\n")
    assert game.players[0].trips == {(2, 1): 100}

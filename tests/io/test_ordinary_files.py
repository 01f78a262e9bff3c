"""Files as people save them give the clean file's game, in every reader."""

import json
import unicodedata

import openpyxl
import pandas as pd
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import BPR, Edge, Game, Player
from pyomo_asrg.cli.main import main
from pyomo_asrg.io.formats.profile import read_profile
from tests.io.test_tntp import GAME as ROADS
from tests.io.test_tntp import NET, TRIPS

pytestmark = pytest.mark.filterwarnings("error")

GAME = Game(
    [
        Edge("a", 12, "Zürich", "2*x + 0.5*x^2", toll=1.5),
        Edge("b", 12, "Zürich", BPR(7.25, 1200, 0.15, 4)),
    ],
    [Player("Café", 12, "Zürich", 1500.5), Player("cars", 12, "Zürich", 30, atomic=False)],
)
EDGES = """name,from,to,cost,free_flow_time,capacity,b,power,toll
a,12,Zürich,2*x + 0.5*x^2,,,,,1.5
b,12,Zürich,,7.25,1200,0.15,4,
"""
DEMAND = """player,source,sink,demand,atomic
Café,12,Zürich,1500.5,true
cars,12,Zürich,30,false
"""
JSON = """{"version": 1, "edges": [
 {"name": "a", "from": 12, "to": "Zürich", "cost": "2*x + 0.5*x^2", "toll": 1.5},
 {"name": "b", "from": 12, "to": "Zürich", "cost": "7.25*(1 + 0.15*(x/1200)^4)"}],
"players": [
 {"name": "Café", "source": 12, "sink": "Zürich", "demand": 1500.5},
 {"name": "cars", "source": 12, "sink": "Zürich", "demand": 30, "atomic": false}]}
"""
PROFILE = '# Für den Alltag\nmethod = "eqmcost"\ntol = 2.5e-9\nbudget = 1200000\n'
READERS = {
    "json": (asrg.read_game, {"g.json": JSON}, GAME),
    "tables": (asrg.read_tables, {"e.csv": EDGES, "d.csv": DEMAND}, GAME),
    "tntp": (asrg.read_tntp, {"n.tntp": "~ Zürich\n" + NET, "t.tntp": TRIPS}, ROADS),
    "profile": (
        read_profile,
        {"p.toml": PROFILE},
        {"method": "eqmcost", "tol": 2.5e-9, "budget": 1.2e6},
    ),
}


@pytest.fixture
def read(tmp_path):
    def read(reader, change=str, encoding="utf-8", **options):
        function, files, _ = READERS[reader]
        for name, text in files.items():
            (tmp_path / name).write_bytes(change(text).encode(encoding))
        return function(*(tmp_path / name for name in files), **options)

    return read


def swap(*pairs):
    def change(text):
        for old, new in zip(pairs[::2], pairs[1::2], strict=True):
            text = text.replace(old, new)
        return text

    return change


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\n\n \n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
def test_encodings_line_ends_and_empty_rows(reader, encoding, line_end, read):
    assert read(reader, swap("\n", line_end), encoding) == READERS[reader][2]


def decompose_the_last_accent(text):
    return unicodedata.normalize("NFD", "ü").join(text.rsplit("ü", 1))


EUROPEAN = (",", ";", ".", ",")
FORMS = {
    "decimal commas": {
        "tables": swap(*EUROPEAN),
        "json": swap("1500.5", '"1500,5"', "0.5*", "0,5*"),
        "tntp": swap(".", ",", "1\t;", "1", "\n\t", "\n", "\t", ";"),
        "profile": swap("2.5", "2,5"),
    },
    "thousands separators": {
        "tables": swap("1200", '"1,200"', "1500.5", '"1,500.5"'),
        "json": swap("1500.5", '"1,500.5"'),
        "tntp": swap("1000", "1,000", "1200.5", "1,200.5", "1500.5", "1,500.5"),
        "profile": swap("1200000", "1,200,000"),
    },
    "European thousands": {
        "tables": swap(*EUROPEAN, "1200", "1.200", "1500,5", "1\u00a0500,5"),
        "json": swap("1500.5", '"1.500,5"'),
        "tntp": swap(".", ",", "1000", "1.000", "1200,5", "1.200,5"),
        "profile": swap("1200000", "1.200.000"),
    },
    "spaces in numbers": {
        "tables": swap("1200", "1 200"),
        "json": swap("1200", "1 200"),
        "tntp": swap("1000", "1 000", "1200.5", "1\u00a0200.5"),
        "profile": swap("1200000", "1 200 000"),
    },
    "case and spaces in headers": {
        "tables": swap(
            "from", " FROM ", "free_flow_time", "Free-Flow Time (min)", "demand", "Demand "
        ),
        "json": swap('"from"', '" From "', '"edges"', '"EDGES"'),
        "tntp": swap("<FIRST THRU NODE>", "< first  Thru node >", "Origin", " origin"),
        "profile": swap("method", " METHOD", "eqmcost", "EqMCost "),
    },
    "a title": {
        "tables": lambda text: "Plan for 2030, draft\n,,\n" + text + ",,,,\n",
        "tntp": lambda text: "2030 plan, draft 2\n" + text,
        "profile": lambda text: "# Plan for 2030\n" + text,
    },
    "12 beside 12.0": {
        "tables": swap("b,12", "b,12.0", "cars,12", "cars, 12.00"),
        "json": swap(
            '"b", "from": 12',
            '"b", "from": 12.0',
            '"cars", "source": 12',
            '"cars", "source": "12.0"',
        ),
        "tntp": swap("\t1\t3\t", "\t1.0\t3\t", "2 :", "2.0 :"),
    },
    "accents typed two ways": dict.fromkeys(["tables", "json"], decompose_the_last_accent),
    "X": dict.fromkeys(["tables", "json"], swap("*x", "*X")),
    "2x": dict.fromkeys(["tables", "json"], swap("*x", "x")),
    "raised digits": dict.fromkeys(
        ["tables", "json"], swap("^2", "²", "^4", "⁴", "2*x", "2\u00b7x")
    ),
    "tabs": {"tables": swap(",", "\t")},
    "a sep line": {"tables": lambda text: "sep=;\n" + swap(*EUROPEAN)(text)},
    "12,0 as a node": {"tables": swap(*EUROPEAN, "b;12", "b;12,0")},
    "tail and head": {"tables": swap("from,to", "tail,head", "source,sink", "origin,destination")},
    "TNTP's names": {"tables": swap("from,to", "init_node,term_node", "source,sink", "from,to")},
    "GMNS's names": {"tables": swap("name,from,to", "link_id,from_node_id,to_node_id")},
    "NetworkX's names": {"tables": swap("from,to", "source,target")},
}


@pytest.mark.parametrize(
    ("form", "reader"), [(f, r) for f, readers in FORMS.items() for r in readers]
)
def test_form(form, reader, read):
    change = FORMS[form][reader]
    assert any(change(text) != text for text in READERS[reader][1].values())
    assert read(reader, change) == READERS[reader][2]


@pytest.mark.parametrize(
    ("reader", "change", "message"),
    [
        ("tables", swap(*EUROPEAN, "7,25", "7.25", "1200", "1.200"), r"e\.csv, line 3.*ambiguous"),
        ("tables", swap("1500.5", "1,500.5"), r"d\.csv, line 2.*more cells"),
        ("tables", swap("2*x", "1/2x"), r"e\.csv, line 2.*ambiguous"),
        ("tables", swap("2*x", "9 - x"), r"e\.csv, line 2: edge 'a'.*falls"),
        ("tables", swap(",toll", ",tol"), r"e\.csv, line 1.*did you mean 'toll'"),
        ("tables", swap("demand,", "demnad,"), r"d\.csv, line 1.*did you mean 'demnad'"),
        ("tables", swap(",toll", ",tail"), "line 1.*both be 'from'"),
        ("tables", swap("\nb,", "\na,"), "line 3.*also in line 2"),
        ("tables", swap("Zürich,,7", "Zürich,x,7"), "line 3.*both a cost and BPR"),
        ("tables", swap(",0.15", ","), "line 3: the b: the cell is empty"),
        ("tables", swap("Zürich,30", "Zurich,30"), r"d\.csv, line 3.*did you mean 'Zürich'"),
        ("tables", swap("12,Zürich,30", "Zürich,12,30"), r"d\.csv, line 3.*unreachable"),
        ("tables", swap("cars", "Café"), "line 3.*'atomic' differs"),
        ("tables", swap("cars", ""), "line 3.*'player' cell is empty"),
        ("tables", swap(",30,", ",30%,"), "line 3.*not a finite number"),
        ("tables", swap("\nCafé", '\n"Café'), r"d\.csv, line 2.*quotation mark"),
        ("json", swap("1500.5", '"1,500"'), r"g\.json: player 'Café'.*ambiguous"),
        ("tables", swap("true", '"true', "false", 'false"'), "line 2.*quotation mark"),
        ("tables", swap("cars", "#N/A"), "line 3.*#N/A"),
        ("tables", lambda text: "", "empty"),
        ("json", swap("0.5*", "0,5*", "1500.5", '"1.500"'), "'Café'.*ambiguous"),
        ("tntp", swap("0.15", "0,15", "0.5\t", "0,5\t", "1200.5", "1.200"), "line 5.*ambiguous"),
        ("profile", swap("2.5e-9", "-1"), "line 3.*above zero"),
        ("json", swap('"toll"', '"tol"'), "did you mean 'toll'"),
        ("json", swap('"toll"', '"COST"'), "twice"),
        ("tntp", swap("1200.5", "1,200"), r"t\.tntp, line 5.*ambiguous"),
        ("profile", swap("1200000", "1,200"), r"p\.toml: line 4.*ambiguous"),
        ("profile", swap('"eqmcost"', "eqmcost"), r"p\.toml.*line 2"),
    ],
)
def test_what_is_unclear_is_refused_with_its_place(reader, change, message, read):
    with pytest.raises(asrg.InputError, match=message):
        read(reader, change)


def test_another_code_page_is_not_taken_for_windows_1252(read):
    with pytest.raises(asrg.InputError, match=r"line 2.*save it as UTF-8"):
        read("tables", swap("Zürich", "\u041c\u043e\u0441\u043a\u0432\u0430", "é", "e"), "cp1251")


def test_a_column_without_a_header_is_not_dropped_in_silence(read):
    with pytest.warns(UserWarning, match="no header"):
        read("tables", swap("player,", ",", ",atomic", "", ",true", "", ",false", ""))


def test_a_misspelt_profile_key(tmp_path):
    (tmp_path / "p.toml").write_text("tim_limit = 5")
    with pytest.raises(asrg.InputError, match=r"p\.toml.*did you mean 'time_limit'"):
        asrg.solve(GAME, config=tmp_path / "p.toml")


def test_mapped_and_unused_columns_and_the_decimal_mark(read):
    assert (
        read(
            "tables",
            swap("from", "Von", "demand", "Menge"),
            columns={"from": "Von", "Menge": "demand"},
        )
        == GAME
    )
    mixed = swap(*EUROPEAN, "7,25", "7.25", "1200", "1.200")
    assert read("tables", mixed, decimal=",") == GAME
    with pytest.warns(UserWarning, match="'remark' are not used"):
        assert read("tables", swap(",toll", ",toll,remark")) == GAME
    with pytest.raises(asrg.InputError, match="unknown header 'Start'"):
        read("tables", columns={"from": "Start"})


def test_rows_of_one_player_make_its_trips():
    edges = pd.DataFrame(
        {
            "from": [1, 1, 2],
            "to": [2, 2, 3],
            "cost": [1, "x", asrg.Queue(9)],
            "toll for p": [2, None, 0],
        }
    )
    trips = pd.DataFrame(
        {
            "player": list("pqp"),
            "o": [1, 1, 2.0],
            "d": [2, 3, 3],
            "demand": [1, 2, 3],
            "avoid": ["1-2", None, None],
        }
    )
    game = asrg.read_tables(edges, trips)
    assert game.players[0] == Player("p", trips={(1, 2): 1, (2, 3): 3}, avoid=["1-2"])
    assert [(e.name, e.toll_for("p"), e.toll_for("q")) for e in game.edges[:2]] == [
        ("1-2", 2, 0),
        ("1-2#2", 0, 0),
    ]
    shared = asrg.read_tables(edges.iloc[:, :3], trips[["o", "d", "demand"]], fleets={"f": 0.25})
    assert [(p.name, p.demand, p.atomic) for p in shared.players] == [
        ("f", 1.5, True),
        ("traffic", 4.5, False),
    ]


@pytest.fixture
def frames(tmp_path, read):
    read("tables")
    return pd.read_csv(tmp_path / "e.csv"), pd.read_csv(tmp_path / "d.csv")


def test_frames_and_workbooks(frames, tmp_path):
    assert (
        asrg.read_tables(*frames)
        == asrg.read_tables(frames[0].set_index("name"), frames[1])
        == GAME
    )
    path = tmp_path / "plan.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Notes": ["a draft"]}).to_excel(book, sheet_name="About", index=False)
        frames[1].to_excel(book, sheet_name="Who", index=False, startrow=3, startcol=2)
        frames[0].to_excel(book, sheet_name="Roads", index=False)
    assert asrg.read_tables(path) == GAME

    book = openpyxl.load_workbook(path)
    book.copy_worksheet(book["Roads"])["I2"] = "=1+1"
    book.save(path)
    with pytest.raises(asrg.InputError, match="could each be the edge table"):
        asrg.read_tables(path)
    assert asrg.read_tables(path, sheets=["Roads", "Who"]) == GAME
    with pytest.raises(asrg.InputError, match=r"'Roads Copy', row 2.*no stored value"):
        asrg.read_tables(path, sheets=["Roads Copy", "Who"])


def test_command_line(read, tmp_path, monkeypatch, capsys):
    read("tables")
    monkeypatch.chdir(tmp_path)
    assert main(["solve", "e.csv", "--trips", "d.csv", "--json"]) == 0
    assert sum(json.loads(capsys.readouterr().out)["flows"]["Café"].values()) == pytest.approx(
        1500.5
    )
    assert main(["solve", "e.csv", "--trips", "d.csv", "-o", "./d.csv"]) == 2
    assert (tmp_path / "d.csv").read_text(encoding="utf-8") == DEMAND
    assert main(["solve", "e.csv"]) == 2
    assert "--trips" in capsys.readouterr().err

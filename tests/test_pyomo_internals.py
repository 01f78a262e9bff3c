"""Pyomo's private parts still work as `pyomo_internals` assumes, and no other module uses them.

The checks of the parts use plain Pyomo, so a failure here is Pyomo's change and not ours.
"""

import ast
import importlib
import re
import sys
from pathlib import Path
from unittest import mock

import pyomo.environ as pyo
import pytest
from pyomo.core.base import units_container
from pyomo.core.base.block import BlockData, IndexedBlock
from pyomo.core.base.component import Component
from pyomo.core.base.constraint import IndexedConstraint
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.mpec import Complementarity, complements
from pyomo.opt import OptSolver, Solution, SolverResults
from pyomo.version import version

PACKAGE = Path(__file__).parent.parent / "pyomo_asrg"
INTERNALS = PACKAGE / "pyomo_internals.py"
# The documented hooks of a Transformation, and a name that Numba has too.
ALLOWED = {"_apply_to", "_create_using", "_cache"}
CHECKS = {}


def checks(*parts):
    def register(check):
        CHECKS.update(dict.fromkeys(parts, check))
        return check

    return register


def small_model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2])
    m.rows = pyo.Constraint([1, 2], rule=lambda m, k: m.x[k] >= 0)
    m.pairs = Complementarity([1], rule=lambda m, k: complements(m.x[1] >= 0, m.x[2] >= 0))
    return m


def spy(kind, method):
    return mock.patch.object(kind, method, autospec=True, side_effect=getattr(kind, method))


@checks("_data", "_index_set")
def holds_the_members_of_a_component(part):
    m = small_model()
    looks = {"_data": [len, list, lambda c: c[1]], "_index_set": [lambda c: c.index_set()]}
    for component in (m.rows, m.pairs):
        assert list(vars(component).pop(part)) in ([1, 2], [1])
        for look in looks[part]:
            with pytest.raises(AttributeError, match=part):
                look(component)


@checks("_create_objects_for_deepcopy")
def prepares_each_component_of_a_clone(part):
    m = small_model()
    with spy(IndexedConstraint, part) as method:
        m.clone()
    _, memo, components = method.call_args.args
    assert isinstance(memo, dict) and isinstance(components, list) and hasattr(Component, part)


@checks("_component_data_itervalues", "_component_data_iteritems")
def is_how_a_walk_enters_a_block(part):
    m = small_model()
    walk = m.component_data_objects if "values" in part else m.component_data_iterindex
    with spy(BlockData, part) as method:
        list(walk(pyo.Var))
    assert method.call_args.args[:2] == (m, pyo.Var) and not method.call_args.kwargs


@checks("_validate_index")
def can_replace_an_unknown_index(part):
    m = small_model()
    with pytest.raises(KeyError):
        getattr(m.x, part)("other")
    with mock.patch.object(type(m.x), part, return_value=2):
        assert m.x["other"] is m.x[2]


@checks("_ComponentDataClass")
def is_the_class_of_a_blocks_members(part):
    member, m = type("Member", (BlockData,), {}), pyo.ConcreteModel()
    m.blocks = type("Blocks", (IndexedBlock,), {part: member})([1])
    assert isinstance(m.blocks[1], member)


@checks("_rule")
def builds_a_blocks_new_member(part):
    m, built = pyo.ConcreteModel(), []
    m.blocks = pyo.Block(pyo.Any)
    setattr(m.blocks, part, lambda block, index: built.append(index))
    assert m.blocks[7] is not None and built == [7]


@checks("_getitem_when_not_present")
def asks_for_the_class_of_a_rules_result(part):
    askers = []

    class Result:
        @property
        def __class__(self):
            caller = sys._getframe(1)
            askers.append((caller.f_code, caller.f_locals["_block"]))
            return Result

    m = pyo.ConcreteModel()
    m.part = pyo.Block(rule=lambda block: Result())
    assert askers == [(getattr(pyo.Block, part).__code__, m.part)]


@checks("_args")
def holds_the_sides_of_a_complementarity(part):
    m = small_model()
    m.empty = Complementarity()
    assert [str(side.args[1]) for side in getattr(m.pairs[1], part)] == ["x[1]", "x[2]"]
    assert not getattr(m.empty, part, ())


@checks("_smap")
def names_a_solutions_variables(part):
    m, results, symbols, solution = small_model(), SolverResults(), SymbolMap(), Solution()
    symbols.addSymbol(m.x[1], "other")
    solution.variable["other"] = {"Value": 3}
    results.solution.insert(solution)
    setattr(results, part, symbols)
    m.solutions.load_from(results)
    assert m.x[1].value == 3


@checks("_PyomoUnit", "_get_pint_unit")
def is_or_unwraps_a_unit(part):
    pytest.importorskip("pint")
    if part == "_PyomoUnit":
        assert isinstance(pyo.units.hour, getattr(units_container, part))
    else:
        assert getattr(pyo.units.hour, part)() == pyo.units.pint_registry.hour


@checks("_options_string_to_dict")
def reads_options_from_text(part):
    assert getattr(OptSolver, part)("tol=1e-8 method=paths") == {"tol": 1e-8, "method": "paths"}


@pytest.mark.parametrize("part", CHECKS)
def test_a_private_part_of_pyomo_is_unchanged(part):
    try:
        CHECKS[part](part)
    except (Exception, pytest.fail.Exception) as error:
        claim = CHECKS[part].__name__.replace("_", " ")
        raise AssertionError(
            f"Pyomo {version} has changed its private `{part}`, which no longer passes the check "
            f"'{claim}'. Mend pyomo_asrg/pyomo_internals.py"
        ) from error


def underscored_names(tree):
    """Return those that `tree` uses as attributes, keywords or text, or defines in a class."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            names.add(node.attr)
        elif isinstance(node, ast.keyword):
            names.add(node.arg)
        elif isinstance(node, ast.Constant):
            names.add(node.value)
        elif isinstance(node, ast.ClassDef):
            for member in node.body:
                names.add(getattr(member, "name", None))
                names.update(getattr(t, "id", None) for t in getattr(member, "targets", ()))
    return {name for name in names if isinstance(name, str) and re.fullmatch(r"_[^\W_]\w*", name)}


def private_imports(tree):
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                path = [*(getattr(node, "module", None) or "").split("."), *alias.name.split(".")]
                names.update(name for name in path if "pyomo" in path and name.startswith("_"))
    return names


@pytest.fixture(scope="module")
def pyomos_names():
    m = small_model()
    m.size, m.sum, m.goal = pyo.Param(mutable=True), pyo.Expression(), pyo.Objective(expr=m.x[1])
    m.dual = pyo.Suffix()
    tools = OptSolver(type="none"), pyo.Transformation(), SolverResults(), m.solutions, pyo.units
    samples = m, *m.component_objects(), m.x[1], m.x.index_set(), m.pairs[1], m.x[1] + 1, *tools
    return {*CHECKS, *(name for sample in samples for name in dir(sample))} - ALLOWED


def own_names(path, tree):
    """Return the names that a module gives to members of classes that owe nothing to Pyomo."""
    classes = [node for node in tree.body if isinstance(node, ast.ClassDef)]
    if any(node.bases for node in classes) and re.search(r"pyomo(\.|_internals)", path.read_text()):
        name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        try:
            module = importlib.import_module(name)
        except ImportError:  # it is for a newer Pyomo
            return underscored_names(tree)
        classes = [
            node
            for node in classes
            if not any(
                k.__module__.startswith("pyomo.") for k in getattr(module, node.name).__mro__
            )
        ]
    nodes = [node for kind in classes for node in ast.walk(kind)]
    return {node.name for node in nodes if isinstance(node, ast.FunctionDef)} | {
        node.attr
        for node in nodes
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "self"
    }


def test_one_module_touches_pyomos_private_parts(pyomos_names):
    touched = {}
    for path in PACKAGE.rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        if names := (underscored_names(tree) & pyomos_names) | private_imports(tree):
            touched[path] = names if path == INTERNALS else names - own_names(path, tree)
    assert touched.pop(INTERNALS) == set(CHECKS), "each private part needs its check above"
    elsewhere = {str(path.relative_to(PACKAGE)): names for path, names in touched.items() if names}
    assert not elsewhere, "move these uses of Pyomo's private parts to pyomo_internals.py"

"""Gives docstring examples their imports and a scratch folder."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_asrg as asrg


@pytest.fixture(autouse=True)
def _docstring_setting(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(asrg=asrg, pyo=pyo, np=np)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))

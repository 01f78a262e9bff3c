"""Gives docstring examples their imports and a scratch folder."""

import os

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_asrg as asrg

# The test workers inherit this. They fill the cores already, and the last digits of a dense
# factorisation, which can decide a seeded hard game, depend on the number of its threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def _docstring_setting(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(asrg=asrg, pyo=pyo, np=np)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))

"""Read and write Open Matrix (OMX) 0.2: HDF5 with matrices in /data, and zone ids in /lookup."""

from __future__ import annotations

import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_asrg.errors import InputError, require, unknown
from pyomo_asrg.io.demand.matrices import Matrix, check_shape
from pyomo_asrg.io.files import FilePath, replacing
from pyomo_asrg.io.read_log import ReadLog
from pyomo_asrg.network.names import Node, plain_label

_LONGEST_ID = 1000  # bytes
_LOOKUP = "zone"


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    h5py = require("h5py", extra="omx")
    try:
        with h5py.File(path, "r") as file:
            yield file
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: cannot be read: No such file or directory") from None
    except Exception as error:  # a damaged file raises errors of many kinds
        raise InputError(f"{path}: is not a readable OMX file ({str(error)[:200]})") from None


def _members(file: Any, group: str) -> dict[str, Any]:
    """Return the arrays in a group. One that is kept in another file is refused."""
    h5py, found = require("h5py", extra="omx"), {}
    is_here = isinstance(file.get(group, getlink=True), h5py.HardLink)
    for name in file[group] if is_here else ():
        is_linked = isinstance(file[group].get(name, getlink=True), h5py.ExternalLink)
        member = None if is_linked else file[group][name]
        if is_linked or getattr(member, "external", None) or getattr(member, "is_virtual", False):
            raise InputError(f"{file.filename}: {group}/{name} is kept in another file")
        if isinstance(member, h5py.Dataset):
            found[name] = member
    return found


def matrix_names(path: Path) -> list[str]:
    """Return the names of the matrices in a file."""
    with _opened(path) as file:
        if names := list(_members(file, "data")):
            return names
    raise InputError(f"{path}: is not an OMX file: it has no matrix under /data")


def omx_matrix(path: Path, name: str, lookup: Any) -> Matrix:
    """Return a matrix, with the zones of the lookup that is named, or of the only one."""
    source = f"{path}, matrix {name!r}"
    with _opened(path) as file:
        data = _members(file, "data")[name]
        size = check_shape(source, data.shape or (), data.dtype)
        is_given = lookup is not None and not isinstance(lookup, str)
        zones = None if is_given else _zones(path, _members(file, "lookup"), lookup, size)
    return Matrix(source, size, partial(_read, path, name), zones)


def _zones(
    path: Path, lookups: Mapping[str, Any], chosen: str | None, size: int
) -> list[Node] | None:
    if chosen is not None and chosen not in lookups:
        raise InputError(f"{path}: {unknown('lookup', chosen, lookups)}")
    found = {}
    for name in lookups if chosen is None else [chosen]:
        ids = lookups[name]
        if ids.shape != (size,) or ids.dtype.itemsize > _LONGEST_ID:
            raise InputError(f"{path}: the lookup {name!r} does not hold {size} zone ids")
        texts = (
            v.decode(errors="replace") if isinstance(v, bytes) else v for v in ids[()].tolist()
        )
        found[name] = list(map(plain_label, texts))
    # A lookup that repeats itself holds districts or the like.
    distinct = {tuple(ids) for ids in found.values() if len(set(ids)) == size}
    if len(distinct) > 1:
        names = ", ".join(map(repr, found))
        raise InputError(f"{path} has the lookups {names}; choose with lookup= or --lookup")
    return list(distinct.pop()) if distinct else next(iter(found.values()), None)


def _read(path: Path, name: str, _: ReadLog) -> np.ndarray:
    with _opened(path) as file:
        data = file["data"][name]
        values = data[()]
        if isinstance(missing := data.attrs.get("NA"), np.number | np.ndarray):
            values[np.isin(values, missing) | (np.isnan(values) & np.isnan(missing).any())] = 0
        return values.astype(float, copy=False)


def write_omx(path: FilePath, matrices: Mapping[str, np.ndarray], zones: Sequence[Node]) -> None:
    """Write square matrices, with `zones` as their lookup, all of it or none."""
    h5py = require("h5py", extra="omx")
    are_numbers = all(type(zone) is int and abs(zone) < 2**63 for zone in zones)
    ids = np.array(zones if are_numbers else [str(zone).encode() for zone in zones])
    # Made in memory, because HDF5 crashes the process if the disk fills under it.
    with h5py.File(image := io.BytesIO(), "w") as file:
        file.attrs["OMX_VERSION"] = np.bytes_("0.2")
        file.attrs["SHAPE"] = np.array([len(zones)] * 2, dtype=np.int32)
        file.create_group("lookup").create_dataset(_LOOKUP, data=ids)
        group = file.create_group("data")
        for name, values in matrices.items():  # in chunks, or PyTables would not list it
            matrix = group.create_dataset(name, data=values, compression=1, shuffle=True)
            matrix.attrs["NA"] = np.nan
    with replacing(path) as scratch:
        scratch.write_bytes(image.getbuffer())

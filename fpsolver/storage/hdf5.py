"""One result as one HDF5 file. The layout is described in docs/files.md."""

import dataclasses
import errno
import io
import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import fpsolver
from fpsolver import checks
from fpsolver.result import KINDS, Result
from fpsolver.storage.atomic import atomic_write
from fpsolver.storage.plain import model_from_plain, to_plain
from fpsolver.version import __version__

if TYPE_CHECKING:
    from h5py import Group

FORMAT = "fpsolver"
FORMAT_VERSION = 2
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# This byte of an HDF5 file is 0 unless a program has it open for writing.
_FLAGS_AT = 11
_FAILING_DEVICE = (errno.EIO, errno.ESTALE)


def save(result: Result, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    import h5py

    # The library writes to memory alone, since it crashes on a full disk and insists on locks.
    # Its 1.10 layout has checksums on the metadata, so that damage there is found too.
    with atomic_write(path, overwrite=overwrite) as draft, io.BytesIO() as image:
        with h5py.File(image, "w", libver=("v110", "v110"), track_order=True) as file:
            file.attrs.update(
                format=FORMAT, format_version=FORMAT_VERSION, package_version=__version__
            )
            _write_result(file, result)
        draft.write_bytes(image.getvalue())


def load(path: str | os.PathLike[str]) -> Any:
    """Read back a result that ``.save`` or the command line wrote, in this or an earlier release.

    Parameters
    ----------
    path : str or path
        The HDF5 file. A CSV table is an export, and cannot be loaded.

    Returns
    -------
    Run, Steady, Sweep, …
        The result as it was saved, with its model.

    Raises
    ------
    OSError
        If the file is missing or cannot be read.
    ValueError
        If it is damaged, another program's, of a newer format, or larger than 2 GiB.

    Examples
    --------
    >>> fp.evolve(fp.Model(K=2, gamma=1), [1, 2]).save("short.h5")
    >>> fp.load("short.h5").t
    array([1., 2.])
    """
    import h5py

    source = Path(path).expanduser()
    if not source.is_file():
        raise FileNotFoundError(f"cannot read {path}: there is no such file")
    # Through a Python file there are no locks. None is needed, as files are replaced whole.
    with source.open("rb") as stream:
        head = stream.read(_FLAGS_AT + 1)
        if not (head.startswith(_SIGNATURE) or h5py.is_hdf5(source)):
            raise ValueError(
                f"{path} is not an fpsolver file: give an HDF5 file that fpsolver wrote"
            )
        try:
            with h5py.File(stream, "r", locking=False) as file:
                _check_header(file)
                return _read_result(file)
        except _UnreadableError as error:
            raise ValueError(f"{path} {error}") from None
        except (OSError, LookupError, TypeError, ValueError, RuntimeError, OverflowError) as error:
            if isinstance(error, OSError) and error.errno in _FAILING_DEVICE:
                raise OSError(f"cannot read {path}: {error}") from None
            if any(head[_FLAGS_AT:]):
                raise OSError(
                    f"another program has {path} open for writing, or ended without closing it: "
                    "close it there, or run h5clear -s on it"
                ) from None
            raise ValueError(
                f"{path} is truncated or damaged ({error}): copy it again, or repeat the "
                "computation"
            ) from None


class _UnreadableError(Exception):
    """The file is intact, but not for this release to read."""


def _check_header(file: "Group") -> None:
    import h5py

    if str(file.attrs.get("format")) != FORMAT:
        raise _UnreadableError("is HDF5 but not an fpsolver file: give one that fpsolver wrote")
    if file.attrs["format_version"] > FORMAT_VERSION:
        raise _UnreadableError(
            f"has format version {file.attrs['format_version']}, newer than the version "
            f"{FORMAT_VERSION} that this release reads: upgrade fpsolver"
        )
    sizes: list[int] = []
    file.visititems(lambda _, x: sizes.append(x.nbytes) if isinstance(x, h5py.Dataset) else None)
    try:
        checks.within_memory(sum(sizes), "as a whole", "read parts of it with xarray or h5py")
    except ValueError as error:
        raise _UnreadableError(str(error)) from None


def _write_result(group: "Group", result: Result) -> None:
    group.attrs["kind"] = result._kind
    arrays = result._exported()
    as_json = []
    for field in dataclasses.fields(result):
        value = getattr(result, field.name)
        if "dimensions" in field.metadata:
            arrays[field.name] = (value, field.metadata["dimensions"])
        elif "labelled" in field.metadata:
            arrays |= {key: (value[key], tuple(vars(result)["dimensions"][key])) for key in value}
        elif "nested" in field.metadata:
            _write_nested(group, field.name, value)
        elif isinstance(value, float | int | str) and not isinstance(value, bool):
            group.attrs[field.name] = value
        else:
            group.attrs[field.name] = json.dumps(to_plain(value))
            as_json.append(field.name)
    group.attrs["json_attributes"] = " ".join(as_json)
    for name in sorted(arrays, key=lambda name: arrays[name][1] != (name,)):  # labels first
        if arrays[name][0] is not None:
            _write_array(group, name, *arrays[name])


def _write_nested(group: "Group", name: str, value: Result | tuple[Result, ...] | None) -> None:
    if isinstance(value, Result):
        _write_result(group.create_group(name, track_order=True), value)
    elif value is not None:
        members = group.create_group(name, track_order=True)
        for index, member in enumerate(value):
            _write_nested(members, str(index), member)


def _write_array(group: "Group", name: str, values: np.ndarray, axes: tuple[str, ...]) -> None:
    import h5py

    name, axes = _stored(name), tuple(map(_stored, axes))
    if np.iscomplexobj(values):  # netCDF, and so xarray, has no complex type
        _write_array(group, f"{name}_real", values.real, axes)
        _write_array(group, f"{name}_imag", values.imag, axes)
        return
    if values.dtype.kind == "U":
        dataset = group.create_dataset(name, data=values.astype(h5py.string_dtype()))
    else:
        data = values.astype(np.int8) if values.dtype == bool else values
        dataset = group.create_dataset(name, data=data, fletcher32=values.size > 0)
    if values.dtype == bool:
        dataset.attrs["dtype"] = "bool"
    if axes == (name,):
        dataset.make_scale(name)
        return
    for index, (axis, length) in enumerate(zip(axes, values.shape, strict=True)):
        if axis not in group:
            _write_array(group, axis, np.arange(length), (axis,))
        dataset.dims[index].attach_scale(group[axis])


def _stored(name: str) -> str:
    """A population's name may be part of an array's, where a slash would open a group."""
    return name.replace("/", "\N{DIVISION SLASH}")


def _result_class(kind: str) -> type[Result]:
    for name in dir(fpsolver):  # a class registers itself when its module is first loaded
        if kind in KINDS:
            break
        if name[0].isupper():
            getattr(fpsolver, name)
    if kind not in KINDS:
        raise _UnreadableError(f"holds a result of the unknown kind {kind!r}: upgrade fpsolver")
    return KINDS[kind]


def _read_result(group: "Group") -> Result:
    kind = _result_class(group.attrs["kind"])
    as_json = group.attrs["json_attributes"].split()
    values: dict[str, Any] = {}
    for field in dataclasses.fields(kind):
        name = field.name
        if "dimensions" in field.metadata:
            if name in group or f"{name}_real" in group:
                values[name] = _read_array(group, name)
        elif "labelled" in field.metadata:
            keys = json.loads(group.attrs["dimensions"])
            values[name] = {key: _read_array(group, key) for key in keys}
        elif "nested" in field.metadata:
            if name in group:
                values[name] = _read_nested(group[name])
        elif name in as_json:
            data = json.loads(group.attrs[name])
            values[name] = tuple(data) if isinstance(data, list) else data
        elif name in group.attrs:
            values[name] = np.asarray(group.attrs[name]).item()
    values["model"] = values["model"] and model_from_plain(values["model"])
    return kind(**values)


def _read_nested(group: "Group") -> Result | tuple[Result, ...]:
    if "kind" in group.attrs:
        return _read_result(group)
    return tuple(_read_result(group[str(index)]) for index in range(len(group)))


def _read_array(group: "Group", name: str) -> np.ndarray:
    if (name := _stored(name)) not in group:
        values = group[f"{name}_real"][()].astype(complex)
        values.imag = group[f"{name}_imag"][()]
        return values
    dataset = group[name]
    if dataset.dtype.kind == "O":
        return dataset.asstr()[()].astype(str)
    return dataset[()].astype(bool) if dataset.attrs.get("dtype") == "bool" else dataset[()]

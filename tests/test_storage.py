"""The saved format."""

import io
import zipfile

import numpy as np
import pytest
from helpers import DATA, at, contents, refused

from cross_sklearn import CrossDesign, CrossMeasurements, TuckerTensor, load, save

TENSOR = np.einsum("i,j,k->ijk", np.arange(1, 5), np.arange(2, 7), np.arange(3, 9))
DESIGN = CrossDesign((4, 5, 6), [[0, 2], [1, 3], [2, 5]], [[[1, 2]], [[0, 5], [2, 2]], [[2, 3]]])
FILES = sorted(DATA.glob("v1_*.npz"))


def test_version_1_files_open():
    for name in ("v1_tucker.npz", "v1_scan.npz"):
        np.testing.assert_allclose(load(DATA / name), TENSOR)
    assert load(DATA / "v1_design.npz") == DESIGN
    measured = load(DATA / "v1_measurements.npz")
    assert (measured.design, len(measured)) == (DESIGN, DESIGN.n_entries - 1)
    assert np.isnan(measured.arms[0][1, 0])
    np.testing.assert_array_equal(measured.values, at(TENSOR, measured.indices))
    rows = load(DATA / "v1_measured_rows.npz")
    assert contents(rows) == (DESIGN, [[0, 1, 2], [3, 4, 5]], [15, 192])
    assert rows.on_cross.tolist() == [True, False]


@pytest.mark.parametrize(
    "obj",
    [
        *map(load, FILES),
        CrossMeasurements(DESIGN, [[1, 1, 1]]),
        TuckerTensor(np.ones((0, 1)), [np.ones((3, 0)), np.ones((2, 1))]),
    ],
)
def test_round_trip(tmp_path, obj):
    save(tmp_path / "saved", obj)
    assert contents(load(tmp_path / "saved")) == contents(obj)
    with np.load(tmp_path / "saved", allow_pickle=False) as archive:
        assert dict(archive)["format_version"] == 4


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def disk_full(stream, **arrays):
        stream.write(b"half")
        raise OSError("disk full")

    save(tmp_path / "a.npz", DESIGN)
    with pytest.raises(TypeError, match="tensor_"):
        save(tmp_path / "a.npz", TENSOR)
    monkeypatch.setattr(np, "savez", disk_full)
    with pytest.raises(OSError, match="disk full"):
        save(tmp_path / "a.npz", load(FILES[-1]))
    assert [load(path) for path in tmp_path.iterdir()] == [DESIGN]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 5}, "newer.*Upgrade"),
        ({"format": "other"}, "mark"),
        ({"kind": "Other"}, "unknown kind"),
        ({"core": np.array([{}])}, "pickles"),
        ({"core": np.ones((2, 2, 2))}, "factor"),
    ],
)
def test_a_wrong_file_is_refused(tmp_path, change, message):
    with np.load(DATA / "v1_tucker.npz") as archive:
        np.savez(tmp_path / "a.npz", **{**archive, **change})
    with pytest.raises(ValueError, match=rf"a\.npz.*{message}"):
        load(tmp_path / "a.npz")


def test_an_absurd_size_is_refused_without_allocating(tmp_path, peak_memory):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**4,) * 3}
    )
    with (
        zipfile.ZipFile(DATA / "v1_tucker.npz") as old,
        zipfile.ZipFile(tmp_path / "a.npz", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, header.getvalue() if name == "core.npy" else old.read(name))
    _, peak = peak_memory(lambda: refused("claims the size", lambda: load(tmp_path / "a.npz")))
    assert peak < 1e6

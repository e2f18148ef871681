"""The command line."""

import subprocess
import sys

import numpy as np
import pytest
from helpers import DATA, error, low_rank

from cross_sklearn import as_source, load

TENSOR = low_rank((20, 23, 26))


@pytest.fixture(autouse=True)
def an_array(folder):
    np.save("a.npy", TENSOR)


@pytest.mark.parametrize(
    ("ending", "needs"),
    [("npy", "numpy"), ("nii", "nibabel"), ("nii.gz", "nibabel"), ("zarr", "zarr")],
)
def test_round_trip(run, ending, needs):
    pytest.importorskip(needs)
    status, out, err = run("compress a.npy --budget 20%")
    assert (status, err) == (0, "")
    assert all(word in out for word in ("read", "ranks (3, 3, 3)", "size", "error estimate"))
    assert "error estimate" in run("info a.npz")[1]
    assert run(f"expand a.npz -o b.{ending}")[0] == 0
    assert run(f"expand a.npz -o b.{ending}")[0] == 1
    values = as_source(f"b.{ending}").entries(np.argwhere(np.ones(TENSOR.shape)))
    assert error(values, TENSOR.ravel()) < 1e-10
    assert run(f"expand a.npz -o b.{ending} --force --dtype float32")[0] == 0
    assert "(20, 23, 26)" in run(f"info b.{ending}")[1]


@pytest.mark.parametrize("kind", ["Nifti1Image", "Nifti2Image"])
@pytest.mark.parametrize("order", "<>")
def test_nifti_geometry_survives(run, kind, order):
    nibabel = pytest.importorskip("nibabel")
    affine = np.array([[0, -2, 0, 90], [1.5, 0, 0, -126], [0, 0, 3, -72], [0, 0, 0, 1]])
    make = getattr(nibabel, kind)
    image = make(low_rank((9, 10, 11, 12), 2), affine, make.header_class(endianness=order))
    image.set_data_dtype("int16")
    image.header.set_zooms((1.5, 2, 3, 0.8))
    image.header.set_xyzt_units("micron", "msec")
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"a note"))
    nibabel.save(image, "scan.nii.gz")
    assert (
        run("compress scan.nii.gz --budget 30%")[0] == run("expand scan.npz -o back.nii.gz")[0] == 0
    )
    back = nibabel.load("back.nii.gz")
    np.testing.assert_allclose(back.affine, affine)
    np.testing.assert_allclose(back.header.get_zooms(), (1.5, 2, 3, 0.8))
    assert back.header.get_xyzt_units() == ("micron", "msec")
    assert error(back.get_fdata(), image.get_fdata()) < 1e-3


def test_a_version_1_scan_expands(run):
    nibabel = pytest.importorskip("nibabel")
    assert run("expand -o b.nii", DATA / "v1_scan.npz")[0] == 0
    image = nibabel.load("b.nii")
    assert image.affine[:3].tolist() == [[-2, 0, 0, 90], [0, 3, 0, -126], [0, 0, 4, -72]]
    assert image.get_fdata()[3, 4, 5] == pytest.approx(192)


@pytest.mark.parametrize("jobs", [1, 2])
def test_one_bad_file_does_not_stop_the_others(run, tmp_path, jobs):
    (tmp_path / "bad.npy").write_text("no array")
    np.save("zeros.npy", np.zeros((9, 9, 9)))
    status, out, err = run(
        f"compress bad.npy a.npy gone.npy zeros.npy --budget 0.2 -o out --jobs {jobs}"
    )
    assert (status, len(out.splitlines())) == (1, 2)
    assert all(word in err for word in ("bad.npy", "gone.npy", "warning: zeros.npy", "2 of 4"))
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["a.npz", "zeros.npz"]
    assert error(load("out/a.npz"), TENSOR) < 1e-10


def test_nothing_is_overwritten_without_force(run, tmp_path):
    (tmp_path / "a.npz").write_text("precious")
    assert run("compress a.npy --tol 0.01")[0] == 1
    assert (tmp_path / "a.npz").read_text() == "precious"
    assert run("compress a.npy --tol 0.01 --force")[0] == 0
    (tmp_path / "mine.zarr" / "work").mkdir(parents=True)
    assert run("expand a.npz -o mine.zarr --force")[0] == 1
    assert (tmp_path / "mine.zarr" / "work").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "COMMAND"),
        ("compress a.npy", "--budget"),
        ("compress a.npy --budget lots", "no budget"),
        ("compress a.npy --budget 200%", "no budget"),
        ("compress a.npy --budget 5", "least that would do"),
        ("compress a.npy --tol -1", "no relative error"),
        ("compress a.npy --tol 5", "such as 5%"),
        ("compress a.npy --budget 9% --jobs 0", "--jobs"),
        ("compress a.npy --budget 9% -o no/where.npz", "no folder"),
        ("compress a.npy --budget 9% -o b.nii", ".npz"),
        ("compress a.npy a.nii --budget 9%", "would both go"),
        ("compress a.npy b.npy --budget 9% -o c.npz", "folder"),
        ("expand a.npy -o b.npy", "a.npy"),
        ("info gone.npz", "no such file"),
    ],
)
def test_a_mistake_gets_one_line(run, line, message):
    status, out, err = run(line)
    assert (status > 0, out, len(err.splitlines())) == (True, "", 1)
    assert message in err


def test_info_on_every_kind(run):
    status, out, _ = run("info", *DATA.glob("v1_*.npz"))
    assert status == 0
    assert all(kind in out for kind in ("TuckerTensor", "CrossDesign", "CrossMeasurements"))


@pytest.mark.parametrize(("inputs", "unit"), [("a.npy", "reads"), ("a.npy b.npy", "files")])
def test_a_terminal_gets_a_bar(run, monkeypatch, inputs, unit):
    pytest.importorskip("tqdm")
    np.save("b.npy", TENSOR)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert unit in run(f"compress {inputs} --budget 20%")[2]


def test_the_demo(tmp_path):
    pytest.importorskip("tensorly")
    pytest.importorskip("matplotlib")
    command = [sys.executable, "-m", "cross_sklearn", "demo"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert all(
        word in done.stdout
        for word in ("Baumgardner", "read 8.5", "held-out error 5.", "compress", "95% intervals")
    )
    assert (tmp_path / "cross_sklearn_demo.png").read_bytes().startswith(b"\x89PNG")

"""Ordering rows, and loading files."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
import scipy.sparse as sp

from xbm_estimator import embed, load_matrix, plan_measurements

from .problems import data_file, disk_laplacian, poisson
from .report import Report, seconds

_TARGETS = {
    "1138_bus.mtx.gz": 130,
    "jagmesh7.mtx": 123,
    "gr_30_30.mtx": 36,
    "young1c.mtx": 11,
    "bcsstk13.mtx": 1195,
}


def _classes(matrix: sp.csr_array, order: Any) -> int:
    return len(plan_measurements(embed(matrix, order=order, hermitian=False).observable).classes)


def run(report: Report) -> None:
    """Add the section."""
    cases: list[tuple[str, sp.csr_array, int | None]] = []
    for name, most in report.pick(_TARGETS, {}).items():
        if path := data_file("matrices", name):
            cases.append((name.split(".")[0], load_matrix(path), most))
    cases.append(("P1 Laplacian on a disk", disk_laplacian(report.pick(4, 2)), 82))
    side = report.pick(1000, 10)
    line = poisson(10)[:side, :side]
    cases.append(("2-D grid", sp.kronsum(line, line, format="csr"), None))
    cases.append(("P1 Laplacian on a finer disk", disk_laplacian(report.pick(7, 2)), None))
    rows = []
    for name, matrix, most in cases:
        found: list[Any] = []
        (taken,) = seconds(
            partial(lambda m, out: out.append(embed(m, hermitian=False)), matrix, found)
        )
        ours = _classes(matrix, found[0].positions)
        shown = report.at_most(ours, most) if most else ours
        limit = 10 if matrix.shape[0] < 3000 else 60
        rows.append(
            [
                name,
                matrix.shape[0],
                _classes(matrix, "natural"),
                shown,
                report.at_most(taken, limit),
            ]
        )
    report.text("Classes before and after `embed`, the diagonal included:")
    report.table("Matrix | Rows | File order | Ours | Seconds", rows)
    _loading(report)


def _loading(report: Report) -> None:
    side, size = report.pick((1000, 200_000), (32, 200))
    scattered = sp.random_array((size, size), density=(side**2 - size) / size**2, rng=0)
    general = sp.coo_array(scattered + sp.eye_array(size))
    symmetric = sp.coo_array(general + general.T)
    dense = np.random.default_rng(0).normal(size=(side, side))
    upper = sp.triu(symmetric)
    i, j, values = general.row, general.col, general.data
    pairs = [part + 1 for index in (upper.col, upper.row) for part in np.divmod(index, 6)]
    octave = f"name: K\ntype: sparse matrix\nnnz: {general.nnz}\nrows: {size}\ncolumns: {size}"
    freefem = f"# HashMatrix Matrix (COO)\n{size} {size} {general.nnz} 0 0 0 0"
    by_column = general.tocsc().tocoo()

    def text(form: Any, *columns: Any, **options: Any) -> Callable[[Path], None]:
        return lambda path: np.savetxt(path, np.column_stack(columns), form, **options)

    def market(matrix: Any, symmetry: str) -> tuple[str, Any, Callable[[Path], None]]:
        return "mtx", matrix, lambda path: scipy.io.mmwrite(path, matrix, symmetry=symmetry)

    cases: list[tuple[str, str, Any, Callable[[Path], None]]] = [
        ("Matrix Market", *market(general, "general")),
        ("Matrix Market, symmetric", *market(symmetric, "symmetric")),
        ("Matrix Market, complex", *market(general * np.exp(1j), "general")),
        (
            "Abaqus, node and dof",
            "mtx",
            symmetric,
            text("%d,%d, %d,%d, % .15e", *pairs, upper.data),
        ),
        ("Abaqus, coordinate", "mtx", general, text("%d %d % .15e", i + 1, j + 1, values)),
        (
            "CalculiX",
            "sti",
            symmetric,
            text("%d %d %20.13e", upper.row + 1, upper.col + 1, upper.data),
        ),
        ("Triplets, CSV", "csv", general, text("%d,%d,%.17g", i, j, values, header="i,j,value")),
        ("Dense table, CSV", "csv", sp.coo_array(dense), text("%.17g", dense, delimiter=",")),
        (
            "Octave",
            "txt",
            general,
            text(
                "%d %d %.17g", by_column.row + 1, by_column.col + 1, by_column.data, header=octave
            ),
        ),
        (
            "FreeFEM",
            "txt",
            general,
            text("%10d%10d %.20g", i, j, values, header=freefem, comments=""),
        ),
        ("deal.II", "txt", general, text("(%d,%d) %.17g", i, j, values)),
        (
            "Julia, complex",
            "txt",
            sp.coo_array(dense + 0.5j),
            text(["%.17g + 0.5im"] * side, dense),
        ),
        ("Harwell-Boeing", "rua", general, lambda path: scipy.io.hb_write(path, general.tocsc())),
        ("PETSc", "bin", general, partial(_write_petsc, general.tocsr())),
        ("MATLAB 7.3", "mat", general, partial(_write_matlab, general.tocsc())),
    ]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        text("%d %d %.17g", i, j, values)(plain := Path(folder, "plain.txt"))
        for name, suffix, matrix, write in cases:
            write(path := Path(folder, f"matrix.{suffix}"))
            if abs(load_matrix(path) - matrix).max() > 1e-12:
                raise RuntimeError(f"{name}: another matrix was read than was written")
            tasks = partial(load_matrix, path), partial(np.loadtxt, plain)
            ours, theirs = seconds(*tasks)
            rows.append([name, ours, theirs, report.at_most(ours / theirs, 4)])
    report.text(
        f"""Loading about {side**2:,} entries, beside `numpy.loadtxt` on as many plain lines of row,
        column and value. Our time includes the checks and the conversion to CSR. All but the dense
        table and Julia's are scattered."""
    )
    report.table("Format | Our seconds | `loadtxt`, seconds | Ratio", rows)


def _write_petsc(matrix: sp.csr_array, path: Path) -> None:
    integers = [[1211216, *matrix.shape, matrix.nnz], np.diff(matrix.indptr), matrix.indices]
    path.write_bytes(
        np.concatenate(integers).astype(">i4").tobytes() + matrix.data.astype(">f8").tobytes()
    )


def _write_matlab(matrix: sp.csc_array, path: Path) -> None:
    with h5py.File(path, "w", userblock_size=512) as file:
        group = file.create_group("K")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=matrix.shape[0])
        # MATLAB compresses unless it is told not to.
        group.create_dataset("data", data=matrix.data, compression=3)
        for name, indices in (("ir", matrix.indices), ("jc", matrix.indptr)):
            group.create_dataset(name, data=indices.astype(np.uint64), compression=3)

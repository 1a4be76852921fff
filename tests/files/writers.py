"""Each format's writer, after its program's source or manual. All take a dense array."""

from fractions import Fraction

import numpy as np
import scipy.io
import scipy.sparse as sp

from .samples import petsc, written


def cpp(value):
    """A number as a C++ stream writes it."""
    if np.iscomplexobj(value):
        return f"({value.real:.17g},{value.imag:.17g})"
    return f"{value:.17g}"


def python(value):
    return f"{value:.17g}"


def julia(value):
    if np.iscomplexobj(value):
        return f"{value.real} {'-' if value.imag < 0 else '+'} {abs(value.imag)}im"
    return str(value)


def rational(value):
    return "{}//{}".format(*Fraction(value).as_integer_ratio())


def listed(matrix, base, form=python, gap=" ", diagonal=False):
    places = np.argwhere((matrix != 0) | (diagonal & np.eye(*matrix.shape, dtype=bool)))
    return "".join(f"{i + base}{gap}{j + base}{gap}{form(matrix[i, j])}\n" for i, j in places)


def table(matrix, form=python, gap=" "):
    return "".join(gap.join(map(form, row)) + "\n" for row in matrix)


def blank_cells(matrix, gap=","):
    return table(matrix, lambda value: python(value) if value else "", gap)


def freefem_coo(matrix, half=0, fortran=0):
    stored = np.tril(matrix) if half else matrix
    return (
        "#  HashMatrix Matrix (COO) 0x55ebf34514d0\n"
        "#    n       m        nnz     half     fortran   state  \n"
        f"{len(matrix)} {matrix.shape[1]} {np.count_nonzero(stored)} {half} {fortran} 0 0 \n"
    ) + listed(stored, fortran, cpp, "    ")


def freefem_morse(matrix, half=0):
    stored = np.tril(matrix) if half else matrix
    return (
        "# Sparse Matrix (Morse)  \n# first line: n m (is symmetic) nbcoef \n"
        "# after for each nonzero coefficient:   i j a_ij where (i,j) \\in  {1,...,n}x{1,...,m} \n"
        f"{len(matrix)} {matrix.shape[1]} {half}  {np.count_nonzero(stored)}\n"
    ) + listed(stored, 1, cpp)


def freefem_dense(matrix):
    rows = "".join("".join(f" {cpp(value):>3}" for value in row) + "\n\t" for row in matrix)
    return "{} {}\t\n\t".format(*matrix.shape) + rows


def dealii_entries(matrix, diagonal_first=True):
    """A square matrix stores its diagonal, and by default at the start of each row."""
    square = len(matrix) == matrix.shape[1]
    places = np.argwhere((matrix != 0) | (square & np.eye(*matrix.shape, dtype=bool))).tolist()
    if square and diagonal_first:
        places.sort(key=lambda place: (place[0], place[0] != place[1]))
    return [(i, j, matrix[i, j]) for i, j in places]


def dealii_print(matrix, **options):
    return "".join(f"({i},{j}) {cpp(v)}\n" for i, j, v in dealii_entries(matrix, **options))


def dealii_across(matrix):
    return "".join(f" {i},{j}:{cpp(value)}" for i, j, value in dealii_entries(matrix)) + "\n"


def dealii_arrays(matrix, order=(2, 0, 1)):
    lines = np.array(dealii_entries(matrix), dtype=matrix.dtype).T[list(order)]
    return "".join("".join(cpp(value) + " " for value in line) + "\n" for line in lines)


def dealii_formatted(matrix, form=".3e", width=10, sparse=True):
    stored = {(i, j) for i, j, value in dealii_entries(matrix) if sparse or value}
    return "".join(
        "".join(
            (format(value, form) if (i, j) in stored else " ").rjust(width) + " "
            for j, value in enumerate(row)
        )
        + "\n"
        for i, row in enumerate(matrix)
    )


def wrapped(items, count, gap=""):
    return "".join(gap.join(items[at : at + count]) + "\n" for at in range(0, len(items), count))


def mfem_rows(matrix):
    return "".join(
        f"[row {i}]\n" + wrapped([f" ({j},{cpp(row[j])})" for j in np.flatnonzero(row)[::-1]], 4)
        for i, row in enumerate(matrix)
    )


def mfem_dense(matrix):
    return "".join(
        f"[row {i:+}]\n" + wrapped([f"{value:+e}" for value in row], 4, " ")
        for i, row in enumerate(matrix)
    )


def mfem_matlab(matrix, last_zero=False):
    size = "{} {}".format(*matrix.shape)
    head = f"% size {size}\n% Non Zeros {np.count_nonzero(matrix)}\n"
    return head + listed(matrix, 1, "{:.14e}".format) + last_zero * f"{size} 0.0\n"


def mfem_csr(matrix, base):
    rows = sp.csr_array(matrix)
    numbers = [*matrix.shape[: 2 - base], *rows.indptr + base, *rows.indices + base, *rows.data]
    return "".join(cpp(number) + "\n" for number in numbers)


def harwell_boeing(matrix, integers=("(1X,8I9)", 8, " ", "{:9}"), values=None):
    """Each format comes with its numbers to a line, its indent, and its form for one number."""
    values = values or ("(1P,2(2(E19.11,1X)))", 4, "", "{:19.11E} ")
    columns = sp.csc_array(matrix)
    parts = (columns.indptr + 1, integers), (columns.indices + 1, integers), (columns.data, values)
    sections = [
        [indent + line for line in wrapped([*map(form.format, numbers)], count).splitlines(True)]
        for numbers, (_, count, indent, form) in parts
    ]
    lengths = [sum(map(len, sections)), *map(len, sections), 0]
    return (
        f"{'A title':72}KEY\n{''.join(f'{length:14}' for length in lengths)}\n"
        f"RUA{len(matrix):25}{matrix.shape[1]:14}{columns.nnz:14}{0:14}\n"
        f"{integers[0]:16}{integers[0]:16}{values[0]:20}\n"
    ) + "".join(line for section in sections for line in section)


def octave(matrix):
    return (
        f"# name: K\n# type: sparse matrix\n# nnz: {np.count_nonzero(matrix)}\n"
        f"# rows: {len(matrix)}\n# columns: {matrix.shape[1]}\n"
    ) + listed(matrix, 1)


def headed(header, base, gap=" "):
    """Triplets below a header in which r, c and z stand for the rows, columns and entries."""
    return lambda matrix: (
        header.format(r=len(matrix), c=matrix.shape[1], z=np.count_nonzero(matrix))
        + "\n"
        + listed(matrix, base, gap=gap)
    )


def abaqus(matrix):
    places = np.argwhere(np.tril(matrix) + np.eye(len(matrix)) * 1e9)
    return "".join(
        f"{i // 3 + 1},{i % 3 + 1}, {j // 3 + 1},{j % 3 + 1}, {matrix[i, j]: .15e}\n"
        for i, j in places
    )


BINARY = {
    "npy": lambda matrix: written(np.save, matrix),
    "npz": lambda matrix: written(sp.save_npz, sp.csr_array(matrix)),
    "matlab": lambda matrix: written(scipy.io.savemat, {"K": sp.csc_array(matrix)}),
    "petsc": lambda matrix: petsc(matrix, scalar=">c16" if np.iscomplexobj(matrix) else ">f8"),
}


def matrix_market(matrix, stored=sp.coo_array):
    return written(scipy.io.mmwrite, stored(matrix)).decode()

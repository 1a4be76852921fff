"""A change of basis keeps the problem."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import eigh

from benchmarks.problems import data_file, poisson, prepare
from xbm_estimator import embed, load_matrix

from ..support import assert_agrees, estimate, needs_data

KINDS = ["diagonal", "multilevel", "cholesky"]


def definite(rng, size, density, dtype):
    factor = sp.random_array((size, size), density=density, dtype=dtype, rng=rng).toarray()
    return factor @ factor.conj().T + 0.05 * np.eye(size)


def lowest(embedding):
    """By the inverse pair, which takes a singular mass."""
    inverses, modes = eigh(embedding.mass.to_matrix(), embedding.observable.to_matrix())
    return 1 / inverses[-1], modes[:, -1] / np.linalg.norm(modes[:, -1])


@settings(max_examples=50)
@given(
    st.sampled_from([None, *KINDS]),
    st.integers(1, 12),
    st.sampled_from([1, 2, 3]),
    st.sampled_from([float, complex]),
    st.floats(0, 0.5),
    st.integers(0, 999),
)
def test_rows_scaled_over_twelve_orders(precondition, nodes, block_size, dtype, density, seed):
    rng, size = np.random.default_rng(seed), nodes * block_size
    plain = [definite(rng, size, density, dtype) for _ in range(2)]
    units = 10 ** rng.uniform(-6, 6, size) if precondition else np.ones(size)
    stiffness, mass = (units[:, None] * matrix * units for matrix in plain)
    embedding = embed(
        stiffness, mass=mass, precondition=precondition, block_size=block_size, order="gray"
    )
    ours, levels = (embedding.observable.to_matrix(), embedding.mass.to_matrix()), eigh(*plain)[0]
    held = np.ix_(embedding.positions, embedding.positions)
    np.testing.assert_allclose(eigh(ours[0][held], ours[1][held])[0], levels, rtol=1e-9)
    assert eigh(*ours)[0][0] == pytest.approx(levels[0], rel=1e-9)
    if precondition:
        np.testing.assert_allclose(ours[0].diagonal(), 1)

    # Vectors are compared in the plain pair's units, where no row hides behind another.
    vector = [1, 1j] @ rng.normal(size=(2, size))
    amplitudes = embedding.embed_vector(vector / units)
    np.testing.assert_allclose(embedding.extract_vector(amplitudes) * units, vector, rtol=1e-9)
    other = embedding.embed_matrix(stiffness - mass).to_matrix()
    assert np.vdot(amplitudes, other @ amplitudes) == pytest.approx(
        np.vdot(vector, (plain[0] - plain[1]) @ vector), rel=1e-8
    )
    solution = np.linalg.solve(ours[0], embedding.embed_load(vector * units))
    np.testing.assert_allclose(
        embedding.extract_vector(solution) * units, np.linalg.solve(plain[0], vector), rtol=1e-8
    )


@pytest.mark.parametrize("precondition", KINDS)
def test_penalty_rows(precondition):
    matrix = poisson(4).toarray()
    matrix[0, 0] = matrix[-1, -1] = 1e30
    embedding = embed(matrix, precondition=precondition)
    level, mode = lowest(embedding)
    assert level == pytest.approx(2 - 2 * np.cos(np.pi / 15))
    shifted = embedding.observable - level * embedding.mass
    assert_agrees(estimate(prepare(mode), shifted, total_shots=100_000), 0, most_std=0.004)


def test_the_heaviest_columns_come_first():
    embedding = embed(poisson(6), precondition="multilevel")
    assert (np.diff(embedding.mass.to_matrix().diagonal()) < 1e-9).all()
    np.testing.assert_allclose(embedding.observable.to_matrix(), np.eye(64), atol=1e-12)
    assert np.sum(lowest(embedding)[1][:4] ** 2) > 0.9


@pytest.mark.parametrize("size", [2, 7, 50])
def test_a_free_model_needs_a_shift(size):
    springs = sp.diags_array([-1.0, 1], offsets=[0, 1], shape=(size - 1, size))
    matrix = springs.T @ sp.diags_array(np.random.default_rng(0).uniform(1, 9, size - 1)) @ springs
    with pytest.raises(ValueError, match=r"singular.*without supports.*shift"):
        embed(matrix, precondition="multilevel")
    shifted = embed(matrix + 1e-3 * sp.eye_array(size), precondition="multilevel")
    assert lowest(shifted)[0] == pytest.approx(1e-3)


@pytest.mark.parametrize("matrix", [[[1, 2], [2, 1]], [[-1, 0], [0, 1]]])
def test_an_indefinite_matrix_can_only_be_scaled(matrix):
    with pytest.raises(ValueError, match=r"indefinite.*shift"):
        embed(matrix, precondition="multilevel")
    scaled = embed(3 * np.array(matrix), precondition="diagonal")
    assert eigh(scaled.observable.to_matrix(), scaled.mass.to_matrix())[0][0] == pytest.approx(-3)


@pytest.mark.parametrize("precondition", KINDS)
def test_faults_are_named_in_the_users_numbering(precondition):
    lopsided = np.array([[4, 0, 0], [0, 2, 1], [0, 0, 1]])
    for call in (
        lambda: embed(lopsided, precondition=precondition),
        lambda: embed(np.eye(3), mass=lopsided, precondition=precondition),
        lambda: embed(np.eye(3), precondition=precondition).embed_matrix(lopsided),
    ):
        with pytest.raises(ValueError, match=r"Non-Hermitian.*\(1, 2\)"):
            call()
    with pytest.raises(ValueError, match="row 1 has one"):
        embed(np.diag([1, 0, 1]), precondition=precondition)


@pytest.mark.parametrize("precondition", KINDS)
def test_a_system_that_is_not_hermitian(precondition):
    matrix, load = poisson(3)[:7, :7] + (0.3 + 0.2j) * sp.eye_array(7, k=1), np.arange(7)
    embedding = embed(matrix, precondition=precondition, hermitian=False)
    solution = np.linalg.solve(embedding.observable.to_matrix(), embedding.embed_load(load))
    np.testing.assert_allclose(matrix @ embedding.extract_vector(solution), load, atol=1e-10)


@pytest.mark.parametrize("limit", [100, 1500, 10_000])
def test_the_limit_on_fill_keeps_the_eigenvalues(limit, monkeypatch):
    for module in ("basis", "fill", "multilevel"):
        monkeypatch.setattr(f"xbm_estimator.embedding.{module}.MAX_FILL", limit)
    matrix = poisson(4, 4)
    embedding = embed(matrix, precondition="multilevel")
    assert embedding.observable.to_matrix(sparse=True).nnz <= matrix.nnz + limit
    assert embedding.mass.to_matrix(sparse=True).nnz <= 256 + limit
    level, mode = lowest(embedding)
    assert level == pytest.approx(4 - 4 * np.cos(np.pi / 17))
    again = embedding.embed_vector(embedding.extract_vector(mode))
    np.testing.assert_allclose(again, mode, atol=1e-12)


@pytest.fixture
def small_fill(monkeypatch):
    def limit_to(limit):
        for module in ("basis", "cholesky", "fill"):
            monkeypatch.setattr(f"xbm_estimator.embedding.{module}.MAX_FILL", limit)

    return limit_to


@pytest.mark.parametrize("limit", [2**23, 25_000], ids=["dense", "sparse levels first"])
@pytest.mark.parametrize("phase", [1, np.exp(0.3j)])
def test_cholesky_makes_the_identity(limit, phase, small_fill):
    small_fill(limit)
    matrix = sp.diags_array([-phase, 2.001, -np.conj(phase)], offsets=[-1, 0, 1], shape=(400, 400))
    embedding = embed(matrix, precondition="cholesky")
    assert (embedding.observable.to_matrix() == np.eye(512)).all()
    product = embedding.embed_matrix(matrix).to_matrix()
    np.testing.assert_allclose(product, np.eye(512), atol=1e-9)
    assert (np.diff(embedding.mass.to_matrix().diagonal()[:400].real) <= 0).all()
    level, mode = lowest(embedding)
    assert level == pytest.approx(2.001 - 2 * np.cos(np.pi / 401))
    again = embedding.embed_vector(embedding.extract_vector(mode))
    np.testing.assert_allclose(again, mode, atol=1e-9)


def test_cholesky_is_refused_past_the_limit_on_fill(small_fill):
    small_fill(5000)
    with pytest.raises(ValueError, match=r"limit of 5,000 entries.*'multilevel'"):
        embed(poisson(4, 4), precondition="cholesky")


@pytest.mark.parametrize("matrix", [[[1, 2], [2, 1]], [[1, -1], [-1, 1]], [[-1, 0], [0, 1]]])
def test_cholesky_needs_a_definite_matrix(matrix):
    with pytest.raises(ValueError, match=r"'cholesky' needs a positive definite.*shift"):
        embed(matrix, precondition="cholesky")


@pytest.mark.parametrize("precondition", [None, *KINDS])
@pytest.mark.parametrize("masses", [None, [1, 0, 3, 0, 2]])
def test_the_highest_padding(precondition, masses):
    matrix = poisson(3).toarray()[:5, :5] + np.diag([0, 9, 1, 2, 3])
    mass = None if masses is None else np.diag(masses)
    embedding = embed(matrix, mass=mass, precondition=precondition, pad_value="highest")
    energies = embedding.observable.to_matrix().diagonal()
    inertias = np.ones(8) if embedding.mass is None else embedding.mass.to_matrix().diagonal()
    rows = embedding.positions[inertias[embedding.positions] > 0]
    padding = np.setdiff1d(range(8), embedding.positions)
    highest = (energies[rows] / inertias[rows]).max()
    np.testing.assert_allclose(energies[padding] / inertias[padding], highest)


def test_the_highest_padding_is_not_among_the_low_modes():
    matrix = poisson(5).toarray()[:30, :30]
    embedding = embed(matrix, mass=np.eye(30), precondition="multilevel", pad_value="highest")
    levels = eigh(embedding.observable.to_matrix(), embedding.mass.to_matrix())[0]
    np.testing.assert_allclose(levels[4:6], [0.251307, 0.358473], rtol=1e-5)


@needs_data
@pytest.mark.parametrize(
    ("names", "level", "most"),
    [(["LFAT5.mtx"], 0.14991893, 2e4), (["bcsstk01.rsa", "bcsstm01.mat"], 27.270485, 3e4)],
)
def test_public_models_reach_one_percent(names, level, most):
    stiffness, mass = ([load_matrix(data_file("matrices", name)) for name in names] + [None])[:2]
    embedding = embed(stiffness, mass=mass, precondition="multilevel")
    found, mode = lowest(embedding)
    assert found == pytest.approx(level)
    result = estimate(
        prepare(mode), embedding.observable - level * embedding.mass, total_shots=most
    )
    assert_agrees(result, 0, most_std=0.01 * level * mode @ embedding.mass.to_matrix() @ mode)

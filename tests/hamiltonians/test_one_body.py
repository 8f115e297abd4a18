"""Transforms, the one-body operator and its split step, against dense matrices and closed forms."""

import numpy as np
import pytest
from exact import kinetic
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import hamiltonians as hm
from hamiltonians.grids import fourier

AXES = [[(16, -3, 4)], [(171, -9, 8)], [(6, -2, 3), (7, -3, 3)], [(4, -2, 2), (5, -1, 2), (6, -2, 1)]]


def grid_of(axes):
    return hm.Grid(*(hm.Axis(*axis) for axis in axes))


def random_rows(count, size):
    return np.random.default_rng(4).normal(size=(count, size, 2)) @ [1, 1j]


def matrix_of(h, t=0.0):
    return h.apply(np.eye(h.grid.size), t).T


@pytest.mark.parametrize("shape", [(7,), (5000,), (12, 9), (5, 4, 6), (34, 32, 32)])
def test_transforms_are_unitary_and_in_numpy_order(shape):
    grid = grid_of((n, 0, 1) for n in shape)
    rows = random_rows(7, grid.size)
    expected = np.fft.fftn(rows.reshape(7, *shape), axes=range(1, 1 + grid.ndim), norm="ortho").reshape(7, -1)
    first, second = fourier.forward(grid, rows), fourier.forward(grid, rows.real)
    np.testing.assert_allclose(first, expected, atol=1e-13)
    np.testing.assert_allclose(fourier.backward(grid, second), rows.real, atol=1e-13)
    np.testing.assert_allclose(grid.x.wavenumbers, 2 * np.pi * np.fft.fftfreq(shape[0], 1 / shape[0]))


@pytest.mark.parametrize("axes", AXES)
def test_the_operator_is_the_dense_one_and_keeps_real_things_real(axes):
    grid = grid_of(axes)
    field = hm.Field(["t", "2*t", "-t"][: grid.ndim])
    (h,) = hm.Hamiltonian(grid, hm.Bosons(1, "x^3 + t*x + sin(x*t)", mass=2, charge=-1), field).one_body
    x, rows = np.broadcast_to(grid.coordinates[0], grid.shape).ravel(), random_rows(3, grid.size)
    for t in (0, 0.7):
        dense = kinetic(*axes, mass=2, shift=-t * np.array([1, 2, -1][: grid.ndim]))
        dense = dense + np.diag(x**3 + t * x + np.sin(x * t))
        for orbitals in (rows, rows.real):
            np.testing.assert_allclose(h.apply(orbitals, t), orbitals @ dense.T, atol=2e-11)
    assert h.apply(rows.real, 0).dtype == h.split_step(rows.real, 0, 1e-3, imaginary=True).dtype == float


def test_the_rotating_oscillator_has_the_levels_of_fock_and_darwin():
    grid = grid_of([(24, -6, 6), (25, -6, 6)])
    (h,) = hm.Hamiltonian(grid, hm.Bosons(1, "(x^2 + y^2)/2"), rotation=0.3).one_body
    matrix = matrix_of(h)
    np.testing.assert_allclose(matrix, matrix.conj().T, atol=1e-13)
    np.testing.assert_allclose(np.linalg.eigvalsh(matrix)[:4], [1, 1.7, 2.3, 2.4], atol=1e-9)
    vortex = grid.evaluate("(x + i*y)*exp(-(x^2 + y^2)/2)", allow_complex=True)[None]
    np.testing.assert_allclose(h.apply_rotation(vortex, 0), -0.3 * vortex, atol=1e-6)
    (reverse,) = hm.Hamiltonian(grid, hm.Bosons(1, "(x^2 + y^2)/2"), rotation=-0.3).one_body
    np.testing.assert_allclose(matrix_of(reverse), matrix.conj(), atol=1e-13)


@pytest.mark.parametrize(
    ("axes", "gauge", "rotation"),
    [
        (AXES[0], "velocity", 0),
        (AXES[0], "length", 0),
        (AXES[2], "velocity", 0.6),
        (AXES[3], "velocity", 0.6),
    ],
)
def test_the_split_step_is_of_second_order(axes, gauge, rotation):
    grid = grid_of(axes)
    species = hm.Bosons(1, "x^2/2 + x*sin(t) + cos(x - t)", mass=2, absorber="0.1*x^2")
    field = hm.Field(["0.2 + sin(3*t)", "t", "t^2"][: grid.ndim], gauge=gauge)
    (h,) = hm.Hamiltonian(grid, species, field, rotation=rotation).one_body
    start = random_rows(1, grid.size)

    def slope(t, row):
        return -1j * h.apply(row[None], t)[0] - h.absorber * row

    real = solve_ivp(slope, (0.5, 1), start[0], "DOP853", rtol=1e-11, atol=1e-11).y[:, -1]
    for imaginary, exact in ((False, real), (True, expm(-0.5 * matrix_of(h)) @ start[0])):
        errors = []
        for count in (40, 80):
            rows = start
            for t in 0.5 + 0.5 * np.arange(count) / count:
                rows = h.split_step(rows, t, t + 0.5 / count, imaginary)
            errors.append(np.linalg.norm(rows - exact))
        assert errors[0] / errors[1] == pytest.approx(4, rel=0.02)


def test_a_split_step_integrates_a_kick_that_is_shorter_than_itself():
    grid = grid_of(AXES[0])
    (h,) = hm.Hamiltonian(grid, hm.Bosons(1, "x*1e4*exp(-((t - 7.3)/1e-4)^2)", mass=1e20)).one_body
    expected = np.exp(-1j * np.pi**0.5 * grid.x.coordinates)
    np.testing.assert_allclose(h.split_step(np.ones((1, 16)), 7, 8)[0], expected, atol=1e-11)

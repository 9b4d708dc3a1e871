"""solve_adaptively and --accuracy: the error is as asked, and the estimate says what it is."""

import weakref

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import dolfinx_fraclap as fl
from dolfinx_fraclap.cli.main import main

from .. import known_problems as known
from .. import sample_meshes
from ..support import COMM, arguments, disc_energy, figures, integrate, p1, space

ranks = pytest.mark.ranks
UNIT = known.linear(0.5, known.unit_load)


def miss(case, accuracy, message, **options):
    """The best result of a solve that must fail."""
    with pytest.raises(RuntimeError, match=message) as failure:
        case.solve(accuracy, quiet=True, **options)
    assert not failure.value.result.met
    return failure.value.result


@pytest.mark.parametrize(("s", "k"), [(0.05, 0), (0.3, 3), (0.5, 1), (0.75, 0), (0.95, 2)])
def test_jacobi_solutions_on_the_interval(s, k):
    assert known.jacobi(1, s, k).check(1e-6).history[-1].iterations <= 15


@pytest.mark.parametrize(("s", "k"), [(0.05, 0), (0.9, 0), pytest.param(0.5, 1, marks=ranks)])
def test_jacobi_solutions_on_the_true_disc(s, k):
    assert known.jacobi(2, s, k).check(3e-3 * (1 + 2 * k)).history[-1].iterations <= 15


@pytest.mark.parametrize("name", known.POLYGONS)
def test_polygons(name):
    assert known.polygon(name).check(5e-4).history[-1].dofs < 2000


@ranks
def test_the_estimate_on_the_ball():
    """To meet any accuracy in 3D takes a minute, so this ends at the limit on dofs."""
    case = known.jacobi(3, 0.5)._replace(domain=fl.create_ball(COMM, 0.7))
    result = miss(case, 1e-2, "limit on dofs", max_dofs=350)
    assert len(result.history) > 1 and 1 < result.estimate / case.error(result) < 3


@ranks
@pytest.mark.parametrize(("dim", "n", "accuracy"), [(1, 1, 1e-6), (2, 2, 4e-3)])
def test_eigenvalues(dim, n, accuracy):
    """On the disc, the second is one of a pair."""
    known.eigen(dim, 0.5, n).check(accuracy)


def test_more_eigenvalues_than_the_first_mesh_has_dofs():
    """For s = ½ on the interval, the n-th is nπ/2 − π/8, to within 1/n² or so."""
    result = known.eigen(1, 0.5)._replace(n=20).solve(1e-3, quiet=True)
    assert result.met
    assert result.solution[0][-1] == pytest.approx(10 * np.pi - np.pi / 8, rel=1e-3)


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(lambda: known.transport(1, 0.25, 50, 0), marks=ranks),
        lambda: known.transport(1, 0.75, 0, 2),
        lambda: known.rough_load(1, 0.5, "peak"),
        lambda: known.rough_load(1, 0.75, "jump"),
        lambda: known.exterior_data(1, 0.75),
        lambda: known.far_value(1, 0.5),
        pytest.param(lambda: known.obstacle(1, 0.5), marks=ranks),
    ],
    ids=["reaction", "advection", "peak", "jump", "data", "far value", "obstacle"],
)
def test_other_problems(make):
    make().check(1e-5)


@ranks
def test_exterior_data_on_a_scaled_collar():
    known.exterior_data(2, 0.75).check(2e-2)


def test_a_peak_is_refined_where_it_is():
    result = known.rough_load(2, 0.5, "peak").check(1e-2)
    distances = np.linalg.norm(result.data.mesh.geometry.x, axis=1)
    assert np.mean(distances < 0.1) > 0.1  # in a hundredth of the area


def test_a_vector_space_and_another_kernel():
    """The components are apart, so their energies are those of two scalar problems."""
    kernel = fl.kernels.Tempered(0.4, 2.0)

    def energy(shape, load, accuracy):
        def create_problem(data):
            u, v = arguments(fem.functionspace(data.mesh, ("Lagrange", 1, shape)))
            return fl.LinearProblem(fl.nonlocal_form(u, v, kernel), ufl.inner(load, v) * ufl.dx)

        result = fl.solve_adaptively(create_problem, "interval", accuracy, quiet=True)
        return integrate(ufl.inner(load, result.solution) * ufl.dx), result.estimate

    found, estimate = energy((2,), ufl.as_vector([1, 2]), 1e-4)
    assert estimate / 4 < 1 - found / (5 * energy((), 1, 1e-7)[0]) < estimate


@ranks
def test_a_mesh_keeps_its_polygon_in_any_units():
    square = mesh.create_rectangle(COMM, [[5e-6, 0], [7e-6, 2e-6]], [3, 3])
    result = fl.solve_adaptively(UNIT, square, 2e-3, quiet=True)
    assert (
        0 < 1 - integrate(result.solution * ufl.dx) / (1e-18 * known.POLYGONS["square"][1]) < 2e-3
    )


@ranks
def test_a_slit_stays_closed():
    create_problem = known.linear(0.9, known.unit_load)
    result = fl.solve_adaptively(
        create_problem, space(*sample_meshes.slit(2)).mesh, 2e-2, quiet=True
    )
    assert result.met
    assert integrate(1 * ufl.ds(result.data.mesh)) == pytest.approx(5)


@pytest.mark.parametrize("comm", [COMM, MPI.COMM_SELF], ids=["world", "self"])
@ranks
def test_a_zero_load_has_no_error(comm):
    def load(data, v):
        return ufl.inner(fem.Function(p1(data.mesh)), v) * ufl.dx

    result = fl.solve_adaptively(known.linear(0.5, load), "interval", 1e-4, comm=comm, quiet=True)
    assert result.met and not result.solution.x.array.any()
    assert result.data.mesh.comm.size == comm.size


def test_one_problem_lives_at_a_time():
    made = []

    def create_problem(data):
        if isinstance(problem := UNIT(data), fl.LinearProblem):  # and not only looked at
            assert not any(earlier() for earlier in made)
            made.append(weakref.ref(problem))
        return problem

    assert fl.solve_adaptively(create_problem, "interval", 1e-4, quiet=True).met


@ranks
def test_the_limit_on_dofs_keeps_the_best_solution():
    case = known.jacobi(2, 0.5)
    result = miss(case, 1e-6, "1e-06 was not reached.*limit on dofs is 700", max_dofs=700)
    assert 400 < result.history[-1].dofs <= 700
    assert result.estimate == pytest.approx(case.error(result), rel=1)


def test_an_accuracy_that_is_out_of_reach_ends_early():
    result = miss(known.jacobi(1, 0.95, 3), 1e-9, "At the rate so far", max_dofs=60_000)
    assert result.history[-1].dofs <= 20_000 and result.estimate < 1e-6


@ranks
def test_lack_of_memory_keeps_the_best_solution(monkeypatch):
    made = []

    def create_problem(data):
        if len(made) == 2:
            monkeypatch.setenv("SLURM_MEM_PER_NODE", "1")
        if isinstance(problem := UNIT(data), fl.LinearProblem):  # and not only looked at
            made.append(data)
        return problem

    case = known.Known(create_problem, "interval", None)
    result = miss(case, 1e-6, "no steady rate.*GB of memory")
    assert result.data is made[1]
    assert integrate(result.solution * ufl.dx) == pytest.approx(np.pi / 2, abs=2 * result.estimate)


def test_a_solution_that_does_not_settle_is_not_met():
    """The indicator falls as it should, but the load changes from round to round."""
    made = []

    def load(data, v):
        made.append(data)
        size = fem.Function(p1(data.mesh))
        size.x.array[:] = 1 + 0.03 * (-1) ** len(made)
        return ufl.inner(size, v) * ufl.dx

    case = known.Known(known.linear(0.5, load), "interval", None)
    assert miss(case, 1e-3, "not reached", max_dofs=500).estimate > 1e-3


def compiled_load(data, v):
    return fem.form(known.unit_load(data, v))


@ranks
@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"accuracy": 0}, "between 1e-09 and 0.1"),
        ({"accuracy": np.nan}, "between 1e-09 and 0.1"),
        ({"accuracy": 4}, "between 1e-09 and 0.1"),
        ({"accuracy": "1e-4"}, "real number"),
        ({"accuracy": 1e-6, "mesh": "cube"}, "between 1e-05 and 0.1 in 3D"),
        ({"mesh": "part.msh"}, "read_mesh"),
        ({"max_dofs": 3}, "first mesh has"),
        ({"max_dofs": -1}, "positive whole number"),
        ({"n": 0.5}, "positive whole number"),
        ({"n": 2}, "number of eigenvalues"),
        ({"create_problem": None}, "must be a function"),
        ({"create_problem": lambda data: UNIT(data).solve()}, "not yet solved"),
        ({"create_problem": known.linear(0.5, compiled_load)}, "without fem.form"),
        ({"create_problem": lambda data: UNIT(fl.refine_boundary(data))}, "another mesh"),
        ({"create_problem": known.linear(0.5, known.unit_load, tol=1e-2)}, "Leave tol out"),
    ],
)
def test_refusals(changed, message):
    usual = {"create_problem": UNIT, "mesh": "interval", "accuracy": 1e-4, "quiet": True}
    with pytest.raises((ValueError, TypeError), match=message):
        fl.solve_adaptively(**usual | changed)


@ranks
def test_the_command_line(capfd, folder):
    words = ["solve", "disc", "--s", "0.5", "--accuracy", "5e-3"]
    result = figures(capfd, *words, "--output", folder / "u.xdmf")
    error = 1 - result["energy"] / disc_energy(0.5)
    assert result["met"] and 0 < error <= result["estimate"] <= 5e-3
    result = figures(capfd, "eigen", "interval", "--s", "0.5", "--n", "1", "--accuracy", "1e-6")
    assert result["eigenvalues"] == pytest.approx(known.EIGENVALUES[1, 0.5], rel=result["estimate"])


def test_the_command_line_on_a_part_of_a_file(capfd, folder):
    (folder / "frame.geo").write_text(
        'SetFactory("OpenCASCADE"); Mesh.MeshSizeMax = 0.4;'
        "Rectangle(1) = {-1, -1, 0, 2, 2}; Rectangle(2) = {-1.4, -1.4, 0, 2.8, 2.8};"
        "BooleanFragments{Surface{1, 2}; Delete;}{}"
        'Physical Surface("core") = {1}; Physical Surface("frame") = {2};\n'
    )
    words = ["solve", folder / "frame.geo", "--s", "0.5", "--domain", "core", "--accuracy", "1e-3"]
    assert 0 < 1 - figures(capfd, *words)["energy"] / known.POLYGONS["square"][1] < 1e-3


def test_the_summary_says_which_number_means_what(capfd):
    words = ["solve", "interval", "--s", "0.5"]
    assert main(words) == 0
    assert "tol is the matrix's error" in (out := capfd.readouterr().out) and "--accuracy" in out
    assert main([*words, "--accuracy", "1e-7"]) == 0
    out, err = capfd.readouterr()
    assert "∫fu = 1.570796" in out and "1e-07 is met" in out and "round 3:" in err
    for bad in (["--accuracy", "-1e-4"], ["--max-dofs", "50"], ["--accuracy=1e-7", "--tol=1e-5"]):
        assert main([*words, *bad]) == 2


@ranks
def test_a_missed_accuracy_fails_the_command_and_keeps_the_last_result(capfd, folder):
    words = ["solve", "interval", "--s", "0.5", "--output", str(folder / "u.xdmf")]
    assert main(words) == 0
    before = (folder / "u.h5").read_bytes()
    assert main([*words, "--accuracy", "1e-7", "--max-dofs", "50"]) == 1
    assert "1e-07 was not reached. The best solution has" in COMM.bcast(capfd.readouterr().err)
    assert (folder / "u.h5").read_bytes() == before

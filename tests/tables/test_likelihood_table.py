"""Likelihoods and posteriors against closed forms."""

import pickle

import numpy as np
import pytest
from scipy import stats

from fftpdf import AccuracyError, AccuracyWarning, InputError, LikelihoodTable, ModeSum, exact

pytestmark = pytest.mark.filterwarnings("error::fftpdf.AccuracyWarning")

M, OBSERVED = 30.0, [30.0, 90.0]


def gammas(a, b):
    return ModeSum(np.diag([a, b]) / 2, M)


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    nodes = {"a": np.geomspace(0.3, 6, 36), "b": np.geomspace(1, 18, 35)}
    return LikelihoodTable.build(gammas, nodes, tmp_path_factory.mktemp("t") / "t.h5", OBSERVED)


def test_loglike_between_nodes(table):
    a, b = np.random.default_rng(0).uniform([0.5, 1.5], [2.5, 7], (1000, 2)).T
    true = stats.gamma(M, scale=a).logpdf(30) + stats.gamma(M, scale=b).logpdf(90)
    worst = np.abs(pickle.loads(pickle.dumps(table)).loglike(a=a, b=b) - true).max()
    assert worst < 3 * table.error < 1e-3
    assert table.loglike(a=0.3, b=18) == table.values[0, -1]
    with pytest.raises(InputError, match=r"b is 19\.0, and the table covers 1\.0 to 18\.0"):
        table.loglike(a=1, b=19)


def test_posterior_of_a_scale_is_inverse_gamma(table):
    first, second = stats.invgamma(M - 1, scale=30), stats.invgamma(M - 1, scale=90)
    nodes, density = table.marginal("b")
    assert density == pytest.approx(second.pdf(nodes), abs=1e-4)
    b, a, joint = table.marginal("b", "a")
    np.testing.assert_allclose(joint, np.outer(second.pdf(b), first.pdf(a)), atol=1e-4)
    assert table.interval("a", 0.95) == pytest.approx(first.interval(0.95), rel=1e-4)
    jeffreys = table.interval("b", prior=lambda a, b: 1 / b)
    assert jeffreys == pytest.approx(stats.invgamma(M, scale=90).interval(0.683), rel=1e-4)


def test_posterior_of_four_parameters(tmp_path):
    def model(a, b, c, d):
        return ModeSum(np.eye(4) * 1e-9, 1.0, [a, b, c, d], [1.0, 4.0, 1.0, 0.25])

    nodes = {name: [-12.0, 0.0, 13.0] for name in "abcd"}
    table = LikelihoodTable.build(model, nodes, tmp_path / "t.h5", [1, 0, -1, 2], tol=1e-3)
    assert table.interval("d", 0.9) == pytest.approx(stats.norm(2, 0.5).interval(0.9), abs=1e-3)


def test_many_lags(gaussian_model, tmp_path):
    model = gaussian_model([0.0, 0.05, 0.12, 0.2], n_max=9)
    xi, nodes = model(40.0).rvs(rng=0)[0], {"width": np.linspace(35, 50, 7)}
    table = LikelihoodTable.build(model, nodes, tmp_path / "t.h5", xi, tol=1e-3)
    true = exact.logpdf(model(36.0), xi)
    assert table.loglike(width=36.0) == pytest.approx(true, abs=1e-3)
    quick = LikelihoodTable.build(model, nodes, tmp_path / "t.h5", xi)
    assert quick.method == "saddlepoint"
    assert table.errors["xi"] < 1e-3 < quick.errors["xi"]


def test_warning_names_the_coarse_axis(tmp_path):
    nodes = {"a": np.geomspace(0.3, 6, 36), "b": np.geomspace(1, 18, 5)}
    with pytest.warns(AccuracyWarning, match=r"0\.001: b needs more nodes \([^)]*\)$"):
        table = LikelihoodTable.build(gammas, nodes, tmp_path / "t.h5", OBSERVED)
    assert table.errors["a"] < 1e-3 < table.errors["b"]


def test_measurement_that_leaves_the_support(tmp_path):
    with pytest.warns(AccuracyWarning, match="shift"):
        table = LikelihoodTable.build(
            lambda shift: ModeSum([0.5], 2.0, shift),
            {"shift": np.linspace(-10, 10, 41)},
            tmp_path / "t.h5",
            0.1,
        )
    assert table.loglike(shift=7.2) == -np.inf
    assert table.loglike(shift=-7.2) == pytest.approx(stats.gamma(2).logpdf(7.3), abs=1e-3)
    with pytest.raises(AccuracyError, match=r"shift=0\.2"):
        table.loglike(shift=0.2)
    with pytest.raises(AccuracyError, match="leaves the support"):
        table.interval("shift")


def test_plot(table, tmp_path):
    (axes,) = table.plot(tmp_path / "posterior.png").axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("a", "b")
    assert 1 < axes.get_ylim()[0] < 3 < axes.get_ylim()[1] < 10
    assert (tmp_path / "posterior.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda table: table.marginal("c"), "no parameter 'c'"),
        (lambda table: table.marginal("a", "a"), "once"),
        (lambda table: table.interval("a", 95), "level is 95"),
        (lambda table: table.interval("a", prior=2), "prior is 2"),
        (lambda table: table.interval("a", prior=lambda a, b: -np.log(a)), "not its logarithm"),
    ],
)
def test_bad_questions(table, call, message):
    with pytest.raises(InputError, match=message):
        call(table)


@pytest.mark.parametrize(("m", "count", "x"), [(1e4, 4, 1.6), (1e6, 12, 1.3), (1e6, 20, 0.7)])
def test_a_posterior_narrower_than_a_cell_shows_in_the_error(m, count, x, tmp_path):
    def model(amplitude):
        return ModeSum([amplitude / 2 / m], m)

    nodes = {"amplitude": np.linspace(0.5, 2, count)}
    with pytest.warns(AccuracyWarning, match="amplitude needs more nodes"):
        table = LikelihoodTable.build(model, nodes, tmp_path / "t.h5", x)
    assert abs(table.loglike(amplitude=x) - model(x).logpdf(x)) <= 1.2 * table.error


def test_values_cannot_be_changed_by_accident(table):
    with pytest.raises(ValueError, match="read-only"):
        table.values -= table.values.max()


def test_a_prior_must_take_all_parameters(table):
    with pytest.raises(InputError, match="lambda a, b:"):
        table.interval("a", prior=lambda a: 1 / a)

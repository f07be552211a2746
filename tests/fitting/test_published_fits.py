"""Standard errors against NIST's certified ones, and against those published for fits of rate equations."""

import json

import numpy as np
import pytest

from eacop import fit
from support import nist
from support.model_files import fitted_to
from support.shared import shared_file

pytestmark = pytest.mark.filterwarnings("ignore::eacop.EacopWarning")


def case(name):
    return json.loads(shared_file("problems/fits.json").read_text())[name]


def pooled(folder, text, times, **columns):
    """The published fits assume one constant noise."""
    head, _, tail = text.partition("[fit]")
    return fitted_to(folder, f'{head}[fit]\n        noise = "pooled"{tail}', times, **columns)


@pytest.mark.parametrize("name", nist.MODELS)
def test_nists_certified_deviations(name):
    known = nist.read(shared_file(f"problems/nist/{name}.dat"))
    result = fit(known.problem, x0=known.certified * 1.0001, max_evals=1500, seed=0)
    # Terms may have changed places. Lanczos1's residuals are mostly rounding, and so is its noise.
    errors = result.stderr[np.abs(result.x).argsort()]
    expected = known.deviations[np.abs(known.certified).argsort()]
    assert errors == pytest.approx(expected, rel=2e-2 if name == "Lanczos1" else 1e-4)


def test_theophylline(tmp_path):
    known = case("theophylline")
    text = """
        states = { A = 4.4, C = 0 }
        unknowns = { lke = [-5, -1], lka = [-1, 3], lcl = [-6, 0] }
        rates = { A = "-exp(lka) * A", C = "exp(lka + lke - lcl) * A - exp(lke) * C" }
    """
    result = fit(fitted_to(tmp_path, text, known["data"]["t"], C=known["data"]["c"]), seed=0)
    assert result.x == pytest.approx(known["published"]["estimate"], abs=6e-5)
    assert result.stderr == pytest.approx(known["published"]["se"], abs=6e-5)
    assert result.profile_intervals() == pytest.approx(np.array(known["computed"]["profile95"]), abs=2e-4)


def test_indometacin(tmp_path):
    known = case("indometacin")
    text = """
        states = { C = "A + B", Q = 0 }
        unknowns = { A = [0, 9], la = [0, 3], B = [0, 9], lb = [-4, 0] }
        constants = { k21 = "(A * exp(lb) + B * exp(la)) / (A + B)", out = "exp(la) + exp(lb) - k21" }
        rates = { C = "k21 * Q - out * C", Q = "(out - exp(la + lb) / k21) * C - k21 * Q" }
    """
    levels = np.ravel(known["data"]["c_by_subject"])
    result = fit(pooled(tmp_path, text, known["data"]["t"] * 6, C=levels), seed=0)
    assert result.x == pytest.approx(known["published"]["estimate"], abs=6e-4)
    assert result.stderr == pytest.approx(known["published"]["se"], abs=6e-4)


def test_a_pesticide_and_its_metabolite(tmp_path):
    known = case("focus_d")
    data = known["data"]
    text = """
        states = { P = "P0", M = 0 }
        unknowns = { P0 = [0, 200], lp = [-9, 0], lm = [-9, 0], logit = [-5, 5] }
        rates = { P = "-exp(lp) * P", M = "exp(lp) * P / (1 + exp(-logit)) - exp(lm) * M" }
    """
    columns = {"P": data["parent"] + [""] * 20, "M": [""] * 18 + data["metabolite"]}
    result = fit(pooled(tmp_path, text, data["t_parent"] + data["t_metabolite"], **columns), seed=0)
    assert result.stderr == pytest.approx(known["computed"]["se"], rel=1e-4)
    # The published errors divide by n, not by n - p, and use the full Hessian.
    published = known["published"]
    assert result.stderr * np.sqrt(34 / 38) == pytest.approx(published["se_observed_information"], rel=6e-3)
    assert result.aic == pytest.approx(-2 * published["loglik"] + 2 * 5, abs=1e-4)
    assert result.profile_intervals() == pytest.approx(np.array(known["computed"]["profile95"]), rel=3e-4)


def test_hare_and_lynx(tmp_path):
    known = case("lynx_hare")
    text = """
        states = { H = "H0", L = "L0" }
        unknowns = { a = [0, 2], b = [0, 0.2], c = [0, 2], d = [0, 0.2], H0 = [1, 99], L0 = [1, 99] }
        rates = { H = "(a - b * L) * H", L = "(d * H - c) * L" }
        [fit]
        observables = { hare = "log(H)", lynx = "log(L)" }
    """
    columns = {name: np.log(known["data"][name]) for name in ("hare", "lynx")}
    result = fit(pooled(tmp_path, text, range(21), **columns), seed=0)
    assert result.stderr == pytest.approx(known["computed"]["se"], rel=1e-3)
    assert result.x[:4] == pytest.approx(known["published"]["posterior_mean"], rel=0.04)


def test_gas_oil(tmp_path):
    known = case("gas_oil")
    text = """
        states = { a = 1, b = 0 }
        unknowns = { k1 = [0, 50], k2 = [0, 50], k3 = [0, 50] }
        rates = { a = "-(k1 + k3) * a^2", b = "k1 * a^2 - k2 * b" }
    """
    a, b = np.transpose(known["data"]["y"])
    result = fit(pooled(tmp_path, text, known["data"]["t"], a=a, b=b), seed=0)
    assert result.fun == pytest.approx(known["published"]["sse"], rel=1e-5)
    assert result.stderr == pytest.approx(known["computed"]["se"], rel=1e-4)


def test_methanol_ends_on_a_bound(tmp_path):
    known = case("methanol")
    text = """
        states = { a = 1, b = 0, c = 0 }
        unknowns = { k1 = [0, 50], k2 = [0, 50], k3 = [0, 50], k4 = [0, 50], k5 = [0, 50] }
        definitions = { w = "k1 * a / ((k2 + k5) * a + b)" }
        rates.a = "w * b - (2 * k2 + k3 + k4) * a"
        rates.b = "w * (k2 * a - b) + k3 * a"
        rates.c = "w * (b + k5 * a) + k4 * a"
    """
    a, b, c = np.transpose(known["data"]["y"])
    result = fit(pooled(tmp_path, text, known["data"]["t"], a=a, b=b, c=c), seed=0)
    assert result.fun == pytest.approx(known["published"]["sse"], rel=1e-5)
    assert (result.on_bound, result.intervals[4, 0]) == (["k5"], pytest.approx(0, abs=1e-9))

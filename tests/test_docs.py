"""The manual's code, the docstrings' examples and the example scripts all run."""

import doctest
import inspect
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import jax
import pytest
from matplotlib import pyplot

import tte_jax as tte
from tests.support import ROOT, close

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = {name: getattr(tte, name) for name in tte.__all__}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def _clean_slate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    yield
    jax.config.update("jax_enable_x64", False)
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page):
    names = {}
    for code in blocks(page, "python"):
        exec(compile(code, str(page), "exec"), names)
    for session in blocks(page, "console"):
        for command in re.findall(r"^\$ ((?:.*\\\n)*.*)", session, re.MULTILINE):
            subprocess.run(["bash", "-o", "pipefail", "-c", command], check=True)
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists()


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted((ROOT / "docs/tutorials").glob("*.md")), ids=lambda page: page.name)
def test_a_tutorial_shows_what_its_code_prints_and_draws(page, tmp_path):
    regenerated = runpy.run_path(str(page.parent / "regenerate.py"))["regenerated"]
    assert regenerated(page, tmp_path) == page.read_text()
    assert {picture.name for picture in tmp_path.glob("*.png")} == {
        picture.name for picture in page.parent.glob(f"{page.stem}-*.png")
    }
    assert all((page.parent / target).exists() for target in re.findall(r"\]\(([^)#]+)", page.read_text()))


@pytest.mark.slow
def test_docstring_examples():
    runner = doctest.DocTestRunner()
    for name, item in PUBLIC.items():
        for example in doctest.DocTestFinder().find(item, name, globs=vars(inspect.getmodule(item))):
            runner.run(example)
    assert runner.failures == 0 < runner.tries


def test_the_api_page_names_everything_public():
    listed = set(re.findall(r"`(\w+)", (ROOT / "docs/api.md").read_text()))
    results = [item for item in PUBLIC.values() if inspect.isclass(item) and issubclass(item, tte.Result)]
    methods = {name for result in results for name, _ in inspect.getmembers(result, inspect.isfunction)}
    assert {name for name in {*PUBLIC, *methods} if not name.startswith("_")} - listed == set()


def run_example(name, monkeypatch, *arguments):
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


OUTCOMES = {
    "demo": lambda found: (
        found["fits"].ok.all()
        and abs(found["cohorts"].share / found["true_rate"] - 1).max() < 0.3
        and Path("demo.png").exists()
    ),
    "epidemic": lambda found: found["lower"][0] < 0.03 < found["upper"][0],
    "spares": lambda found: (
        all(found["spares"] >= [returns[48:].sum() for returns in found["whole"].values()])
        and found["too_few"] < found["changed"]["solder"][48:].sum() <= found["enough"]
    ),
    "neural_rate": lambda found: abs(found["learned"] / (2 * found["times"]) - 1).max() < 0.2,
    "fatality_gradient": lambda found: 0 < found["by_deaths"].max() < 1e-4,
    "own_models": lambda found: (
        found["fits"].ok.all() and abs(found["covered"] - 0.95) < 0.01 and abs(found["share"] - 0.3) < 2 * found["se"]
    ),
    "arrhenius": lambda found: found["least"] < 0.7 < found["most"] and found["bound"] < found["truth"],
    "network": lambda found: found["scores"]["linear"] + 0.1 < found["scores"]["network"] < found["scores"]["truth"],
    "pooled_regions": lambda found: abs(jax.numpy.exp(found["logs"]["rates"]) - found["true_rates"]).mean() < 0.004,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", OUTCOMES)
def test_example(name, monkeypatch):
    assert OUTCOMES[name](run_example(name, monkeypatch))


@pytest.mark.slow
def test_the_numpyro_example_has_the_density_of_numpyro_s_own_weibull(monkeypatch, optimised):
    from numpyro import distributions, handlers

    found = run_example("bayesian_fleets", monkeypatch)
    draws, truth, time, event = found["draws"], found["true_scales"], found["fleets"]["time"], found["fleets"]["event"]
    assert abs(draws["shape"].mean() - 2) < 3 * draws["shape"].std() < 0.8
    assert ((found["lower"] < truth) & (truth < found["upper"])).sum() >= 23
    draw = {name: values[-1] for name, values in draws.items()}
    lives = handlers.trace(handlers.substitute(found["model"], draw)).get_trace(time, event)["lives"]
    weibull = distributions.Weibull(draw["scale"][:, None], draw["shape"])
    terms = jax.numpy.where(event, weibull.log_prob(time), jax.numpy.log1p(-weibull.cdf(time)))
    close(lives["fn"].log_factor, terms.sum(axis=1))


@pytest.mark.slow
def test_iran_and_china(data_dir, monkeypatch, capsys):
    run_example("iran_and_china", monkeypatch)
    assert "2,690,843.02" in capsys.readouterr().out


@pytest.mark.slow
def test_the_h7n9_table_is_what_the_example_prints(data_dir, monkeypatch):
    page = (ROOT / "docs/cohorts.md").read_text()
    for row in run_example("h7n9", monkeypatch)["table"]:
        assert f"| {row['from']} | {row['share']} | {row['mean']:.1f} | {row['median']:.0f} |" in page


@pytest.mark.slow
def test_the_study_table_is_what_the_example_prints(monkeypatch):
    table = run_example("estimator_study", monkeypatch, "20")["table"]
    rows = re.findall(r"^\| 20 \| .*", (ROOT / "docs/studies.md").read_text(), re.MULTILINE)
    printed = [re.findall(r"(\S+) \((\S+)\)", row) for row in rows]
    close(printed, table[["rmse", "bias"]].to_numpy().reshape(3, 5, 2), atol=1e-4)

"""The manual's code runs, its links lead somewhere, and its tutorials say what comes out."""

import functools
import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import bayes_smsn as bs
from tests.docs.pages import REFRESH, ROOT, blocks_of, run_page
from tests.support import may_not_converge
from validation.monte_carlo import z_limit

DOCS = ROOT / "docs"
PAGES = sorted(DOCS.glob("*.md"))
WITH_TESTS_OF_THEIR_OWN = ("tutorial", "clusters-tutorial", "pymc", "emissions")
PLAIN = [path for path in PAGES if blocks_of(path) and path.stem not in WITH_TESTS_OF_THEIR_OWN]
without_doubts = pytest.mark.filterwarnings("error::bayes_smsn.AnalysisWarning")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def _brief_sampling(monkeypatch):
    """A few short steps in place of each run of PyMC. Other tests check what its samplers draw."""
    import pymc as pm

    whole_sample = pm.sample

    def sample(**options):
        options |= {"draws": 5, "tune": 2, "chains": 2, "cores": 1, "random_seed": 0}
        options |= {
            "nuts_sampler": "pymc",
            "progressbar": False,
            "compute_convergence_checks": False,
        }
        has_nuts = "initvals" not in options
        return whole_sample(**options, **({"nuts": {"max_treedepth": 2}} if has_nuts else {}))

    monkeypatch.setattr(pm, "sample", sample)
    monkeypatch.setattr(bs, "fit", functools.partial(bs.fit, draws=50, max_sweeps=60, seed=0))


@pytest.mark.docs
@pytest.mark.parametrize(
    "path",
    [
        path if path.stem == "warnings" else pytest.param(path, marks=without_doubts)
        for path in PLAIN
    ],
    ids=lambda path: path.stem,
)
def test_the_page_runs(path):
    shutil.copy(DOCS / "nhanes.csv", "nhanes.csv")
    run_page(path)


@pytest.mark.docs
@without_doubts
def test_the_tutorial_gives_what_it_says(tmp_path):
    names = run_page(DOCS / "tutorial.md")
    terms = ["arm[T.T]", "arm[T.T]:center(baseline)"]
    pooled = names["pooled"]
    found = [*-pooled.table.loc[terms, "estimate"], names["tipping"].shift]
    errors = [*pooled.mc_error[terms], names["tipping"].mc_error]
    stated = re.findall(r"about (\d\.\d+) mm", (DOCS / "tutorial.md").read_text())
    for text, value, error in zip(stated, found, errors, strict=True):
        rounding = 0.5 * 10.0 ** -len(text.split(".")[1])
        assert abs(value - float(text)) < rounding + z_limit(3) * error
    assert "Rubin's rules" in (tmp_path / "analysis.html").read_text().replace("&#39;", "'")


@pytest.mark.docs
@without_doubts
def test_the_tutorial_on_clusters_gives_what_it_says(tmp_path):
    path = DOCS / "clusters-tutorial.md"
    code = "".join(block["code"] for block in blocks_of(path) if block["language"] == "python")
    assert len([line for line in code.split("\n") if line]) < 15
    names = run_page(path)
    (entropy,) = re.findall(r"`fit.entropy` is about (\d\.\d+)", path.read_text())
    assert names["fit"].entropy == pytest.approx(float(entropy), abs=0.01)
    (ratio,) = re.findall(r"about (\d+) times as high", path.read_text())
    pooled = names["pooled"]
    distance = pooled.table.at["cluster[T.severe]", "estimate"] - np.log(float(ratio))
    rounding = 0.5 / float(ratio)
    assert abs(distance) < rounding + z_limit() * pooled.mc_error["cluster[T.severe]"]
    assert "Bolck, Croon and Hagenaars" in (tmp_path / "clusters.html").read_text()


@pytest.mark.docs
@may_not_converge
@pytest.mark.skipif(REFRESH, reason="its output needs a whole run of PyMC")
@pytest.mark.filterwarnings("ignore:.*effect of Potentials")
@pytest.mark.usefixtures("_brief_sampling")
def test_every_recipe_for_pymc_runs():
    found = set()

    def note_variables(names):
        found.update(names["idata"].posterior.data_vars if "idata" in names else ())

    names = run_page(DOCS / "pymc.md", note_variables)
    assert {"slopes", "level", "centre", "mix::z", "mix::x_missing", "nu"} <= found
    assert names["doses"].sizes["gap"] == 16
    assert names["replicates"].posterior_predictive["x_observed"].shape[-1] == 144


@pytest.mark.docs
@may_not_converge
@pytest.mark.usefixtures("_brief_sampling")
def test_the_readme_runs(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(80, 3)), columns=["x", "w", "y"])
    table.iloc[40:] += 8
    table.loc[::9, "x"] = np.nan
    table.round(2).to_csv("table.csv", index=False)
    names = run_page(ROOT / "README.md")
    assert "slope" in names["idata"].posterior
    assert (tmp_path / "clusters" / "report.html").exists()


@pytest.mark.docs
def test_the_emissions_command_runs(tmp_path):
    amounts = np.random.default_rng(0).lognormal(size=(30, 2))
    table = pd.DataFrame(amounts, columns=["lime", "metal"])
    table.assign(iso3=[f"C{k}" for k in range(30)], country="a").to_csv(
        "emissions.csv", index=False
    )
    run_page(DOCS / "emissions.md")
    assert (tmp_path / "co" / "ranking.csv").exists()


def prose_of(path):
    text = path.read_text()
    if path.suffix == ".ipynb":
        cells = json.loads(text)["cells"]
        text = "\n".join("".join(one["source"]) for one in cells if one["cell_type"] == "markdown")
    return re.sub(r"```.*?```", "", text, flags=re.DOTALL)


def anchors_of(path):
    headings = re.findall(r"^#+ (.*)", prose_of(path), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", one.lower()).replace(" ", "-") for one in headings}


def test_every_link_leads_somewhere_in_the_repository_too():
    broken = []
    for path in [ROOT / "README.md", *PAGES, *(ROOT / "notebooks").glob("*.ipynb")]:
        for name, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", prose_of(path)):
            target = path.parent / name if name else path
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                broken.append(f"{path.name}: {name}#{anchor}")
    assert not broken


def test_every_quoted_warning_is_one_that_the_code_gives():
    files = [*ROOT.glob("bayes_smsn/**/*.py"), *ROOT.glob("em_reference/**/*.py")]
    source = re.sub(r'"\s*\n\s*f?"', "", "".join(path.read_text() for path in files))
    cells = re.findall(r'^\| (".*?) \|', (DOCS / "warnings.md").read_text(), re.MULTILINE)
    quoted = [words for cell in cells for words in re.findall(r'"(.*?)"', cell)]
    assert len(quoted) > 50
    assert not [words for words in quoted if words not in source]

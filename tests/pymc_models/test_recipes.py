"""The recipes of docs/pymc.md run as typed, and ArviZ reads a fit and an imputer."""

import functools
import re
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from matplotlib import pyplot

import bayes_smsn as bs
from bayes_smsn.sampling.arviz_data import HAS_DATA_TREE, import_arviz
from tests.support import may_not_converge, mixed_frame, survey

pytestmark = pytest.mark.filterwarnings("ignore:.*effect of Potentials")
TEXT = (Path(__file__).parents[2] / "docs" / "pymc.md").read_text()
az = import_arviz()


@pytest.mark.slow
@may_not_converge
def test_every_recipe_runs(monkeypatch):
    """With a few short steps in place of each run. Other tests check what the samplers draw."""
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
    names, found = {}, set()
    for code in re.findall(r"```python\n(.*?)```", TEXT, re.DOTALL):
        exec(code, names)
        found |= set(names["idata"].posterior.data_vars) if "idata" in names else set()
        pyplot.close("all")
    assert {"slopes", "level", "centre", "mix::z", "mix::x_missing", "nu"} <= found
    assert names["doses"].sizes["gap"] == 16
    assert names["replicates"].posterior_predictive["x_observed"].shape[-1] == 144


def test_a_fits_cells_carry_their_column_and_the_frames_own_label(frame_fit):
    frame = mixed_frame().assign(mass=lambda own: np.log(own["mass"]))
    idata = frame_fit.to_idata(10)
    observed = idata.observed_data
    cells = zip(observed["cell_label"].to_numpy(), observed["cell_column"].to_numpy(), strict=True)
    np.testing.assert_allclose(observed["x_observed"], [frame.at[cell] for cell in cells])
    gaps = zip(
        *(idata.posterior[name].to_numpy() for name in ("gap_label", "gap_column")), strict=True
    )
    assert np.isnan([frame.at[gap] for gap in gaps]).all()
    assert idata.log_likelihood["row_label"].to_numpy().tolist() == list(frame.index.drop("r5"))
    assert observed["x"].shape == (119, 3)
    summary = az.summary(idata, var_names=["~z", "~u", "~t"])
    assert "x_missing[0]" in summary.index
    assert summary.notna().all(axis=None)


def test_an_imputer_has_a_summary_a_loo_and_predictive_checks(survey_imputer):
    idata = survey_imputer.to_idata(2)
    posterior = idata.posterior
    heights = posterior["x_missing"].where(posterior["gap_column"] == "height", drop=True)
    given = survey()[1]
    assert heights["gap_label"].to_numpy().tolist() == list(given.index[given["height"].isna()])
    assert idata.log_likelihood["x"].sizes["row"] == 150
    assert {rv.name for rv in survey_imputer.model.free_RVs} <= set(posterior.data_vars)
    observed = idata.observed_data["x_observed"].to_numpy()
    options = {"extend_inferencedata": True, "progressbar": False, "random_seed": 0}
    pm.sample_posterior_predictive(idata, survey_imputer.model, **options)
    replicates = idata.posterior_predictive["x_observed"].mean(("chain", "draw"))
    assert np.corrcoef(observed, replicates)[0, 1] > 0.3  # the prior's would know nothing of them
    (az.plot_ppc_dist if HAS_DATA_TREE else az.plot_ppc)(idata)
    pyplot.close("all")


@pytest.mark.parametrize("name", ["imputer_format_3.nc", "imputer_with_analysis_format_3.nc"])
def test_an_imputer_with_groups_gives_every_free_variable(name):
    imputer = bs.load(Path(__file__).parents[1] / "data" / name)
    posterior = imputer.to_idata(2).posterior
    assert {rv.name for rv in imputer.model.free_RVs} <= set(posterior.data_vars)
    assert posterior["trait_latent"].dims == ("chain", "draw", "trait_latent_dim_0")

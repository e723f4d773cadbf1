"""ArviZ reads a fit and an imputer."""

from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from matplotlib import pyplot

import bayes_smsn as bs
from bayes_smsn.sampling.arviz_data import HAS_DATA_TREE, import_arviz
from tests.support import mixed_frame, survey

pytestmark = pytest.mark.filterwarnings("ignore:.*effect of Potentials")
az = import_arviz()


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

import pickle

import h5netcdf
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayes_smsn as bs
from bayes_smsn.sampling.arviz_data import import_arviz
from tests.support import DATA, may_not_converge, mixed_frame
from validation.simulated import simulated


def test_a_loaded_fit_answers_exactly_as_before(frame_fit, tmp_path):
    frame_fit.save(tmp_path / "fit.nc")
    loaded, new = bs.load(tmp_path / "fit.nc"), mixed_frame().head(7).assign(depth=np.nan)
    for answer in (
        lambda fit: fit.impute(),
        lambda fit: fit.imputations(2, new, seed=1)[1],
        lambda fit: fit.predict_proba(new),
        lambda fit: fit.intervals(0.8),
        lambda fit: fit.compare(),
    ):
        pd.testing.assert_frame_equal(answer(loaded), answer(frame_fit), check_exact=True)
    assert (loaded.diagnostics, loaded.left_out, loaded.log) == (
        frame_fit.diagnostics,
        frame_fit.left_out,
        ["mass"],
    )
    assert_array_equal(loaded.idata.posterior["z"], frame_fit.idata.posterior["z"])
    assert_array_equal(
        import_arviz().from_netcdf(tmp_path / "fit.nc").posterior["mu"],
        loaded.idata.posterior["mu"],
    )
    assert pickle.loads(pickle.dumps(loaded)).ecm.bic == frame_fit.ecm.bic


@may_not_converge
@pytest.mark.parametrize(
    "kind",
    [
        np.array,
        lambda X: X[:, 0],
        lambda X: pl.DataFrame(X),
        lambda X: pd.DataFrame(X, columns=[10, "b"]),
    ],
)
def test_every_kind_of_table_is_saved(kind, tmp_path):
    fit = bs.fit(
        kind(simulated("skew-normal", 2, 30)[0]), 1, "skew-normal", max_sweeps=30, progress=False
    )
    fit.save(tmp_path / "fit.nc")
    loaded = bs.load(tmp_path / "fit.nc")
    assert type(loaded.impute()) is type(fit.impute())
    assert loaded.columns == fit.columns
    assert_array_equal(loaded.impute(), fit.impute())


def test_the_file_of_format_1_still_opens_whole():
    fit = bs.load(DATA / "fit_format_1.nc")
    stored = import_arviz().from_netcdf(DATA / "fit_format_1.nc")
    assert (fit.family, fit.n_clusters, fit.seed, fit.sampler) == ("skew-t", 2, 1, "gibbs")
    assert (fit.columns, fit.log) == (["length", "mass", "depth"], ["mass"])
    assert fit.impute()["code"].tolist()[:2] == ["000", "001"]
    assert_allclose(fit.idata.posterior["skew"], stored.posterior["skew"], atol=1e-9)
    assert_allclose(
        fit.idata.log_likelihood["x"].sum("row"), stored.sample_stats["total_log_likelihood"]
    )
    assert np.isfinite(fit.compare()["map"]).all()


def test_a_damaged_foreign_or_newer_file_is_refused(tmp_path):
    whole, path = (DATA / "fit_format_1.nc").read_bytes(), tmp_path / "fit.nc"
    value = bs.load(DATA / "fit_format_1.nc").ecm.history[:1].tobytes()
    for content in (b"", b"a,b\n1,2\n", whole[: len(whole) // 2], whole.replace(value, bytes(8))):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            bs.load(path)
    path.write_bytes(whole)
    with h5netcdf.File(path, "a") as file:
        file.attrs["bayes_smsn_format"] = 99
    with pytest.raises(ValueError, match="version 99.*Upgrade"):
        bs.load(path)
    with h5netcdf.File(path, "w"):
        pass
    with pytest.raises(ValueError, match="not a fit saved by"):
        bs.load(path)

"""The bundled series against the copies that statsmodels ships."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import elnino, macrodata, sunspots

from msnar_nb.data import datasets


def test_el_nino_has_the_values_and_dates_of_the_source():
    table = elnino.load_pandas().data.set_index("YEAR")
    ours = datasets.el_nino()
    np.testing.assert_array_equal(ours, table.to_numpy().ravel())
    np.testing.assert_array_equal(ours.index.year, table.index.repeat(12))
    assert ours.index.strftime("%m").tolist() == [f"{m:02}" for m in range(1, 13)] * len(table)


def test_sunspots_have_the_values_and_dates_of_the_source():
    table = sunspots.load_pandas().data
    np.testing.assert_array_equal(datasets.sunspots(), table.SUNACTIVITY)
    np.testing.assert_array_equal(datasets.sunspots().index.year, table.YEAR)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnknownMarkWarning")
def test_economic_series_have_the_values_of_the_source():
    from statsmodels.tsa.regime_switching.tests.test_markov_autoregression import rgnp
    from statsmodels.tsa.regime_switching.tests.test_markov_regression import fedfunds

    np.testing.assert_array_equal(datasets.fed_funds(), fedfunds)
    np.testing.assert_array_equal(datasets.us_gnp(), rgnp)


def test_economic_series_line_up_with_dated_relatives():
    """The source has no dates, so ours must be the shift that best matches a related, dated series."""
    macro = macrodata.load_pandas().data
    macro.index = pd.to_datetime({"year": macro.year, "month": 3 * macro.quarter - 2, "day": 1})
    pairs = [
        (datasets.fed_funds().diff(), macro.tbilrate.diff()),
        (datasets.us_gnp(), np.log(macro.realgdp).diff()),
    ]
    for ours, relative in pairs:
        assert max(range(-4, 5), key=lambda shift: ours.shift(shift).corr(relative)) == 0


@pytest.mark.parametrize("name", datasets.__all__)
def test_each_series_is_credited_regular_and_fresh(name):
    load = getattr(datasets, name)
    series = load()
    assert all(series.attrs[key] for key in ("units", "source", "credit"))
    assert series.index.freq is not None
    series.iloc[0] = np.nan
    assert load().notna().all()


def test_loading_does_not_need_statsmodels():
    code = (
        "import sys; sys.modules['statsmodels'] = None; from msnar_nb.data import datasets;"
        "print([len(getattr(datasets, name)()) for name in datasets.__all__])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[732, 309, 226, 135]"

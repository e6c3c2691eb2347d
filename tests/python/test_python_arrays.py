"""Arrays with labels land where their labels say."""

import numpy as np
import pandas as pd
import pytest
import rdsolve
import xarray

X, Y = np.arange(4) + 0.5, np.arange(4) + 0.5
VALUES = X + 10 * Y[:, None]
UPRIGHT = xarray.DataArray(VALUES, coords={"y": Y, "x": X})
BACK = slice(None, None, -1)


def initial(value, fields="u"):
    run = rdsolve.solve(dict.fromkeys(fields, 0), initial=value, points=(4, 4), domain=(0, 4), bc="noflux", time=0)
    return np.array([run[name][0] for name in fields])


@pytest.mark.filterwarnings("ignore::rdsolve.RunWarning")
def test_names_coordinates_and_packing_are_obeyed():
    for array in (
        UPRIGHT.isel(y=BACK),
        UPRIGHT.isel(x=[2, 0, 3, 1]).T,
        UPRIGHT.isel(y=BACK).rename(x="lon", y="lat").T.expand_dims(band=[1]),
        UPRIGHT.isel(y=BACK).rename(x="column", y="row"),
        xarray.DataArray(VALUES[::-1].T, dims=("i", "j"), coords={"x": ("i", X), "y": ("j", Y[::-1])}),
        (2 * UPRIGHT - 4).astype("i2").assign_attrs(scale_factor=0.5, add_offset=2.0),
        pd.DataFrame(VALUES[::-1], index=Y[::-1], columns=X),
        pd.DataFrame(VALUES, index=[3, 0, 2, 1]),
        UPRIGHT.T.to_pandas(),
    ):
        np.testing.assert_array_equal(initial(array), [VALUES])
    both = xarray.Dataset({"v": -UPRIGHT, "u": UPRIGHT}).isel(y=BACK)
    for value in (both, both.to_array().T):
        np.testing.assert_array_equal(initial(value, "uv"), [VALUES, -VALUES])


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (UPRIGHT.assign_coords(x=X**2), "the axis x is not evenly spaced"),
        (UPRIGHT.assign_coords(x=list("abcd")), "neither coordinates nor the fields"),
        (UPRIGHT.rename(x="width").T, "y as its last axis"),
        (UPRIGHT.assign_attrs(_FillValue=5.5), "no data or NaN at the index x = 0, y = 0"),
        (xarray.DataArray(VALUES, dims=("j", "i"), coords={"lat": (("j", "i"), VALUES)}), "a mesh for lat"),
    ],
)
def test_labels_that_cannot_be_obeyed_are_refused(array, cause):
    with pytest.raises(ValueError, match=cause):
        initial(array)

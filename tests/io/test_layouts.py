"""Tables whose layout invites a wrong reading."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from faisslsh import read_vectors
from faisslsh.io.base import FileError

X = (np.random.default_rng(0).integers(-999, 999, (20, 12)) / 64).astype(np.float32)


@pytest.mark.parametrize("format", ["csv", "parquet"])
@pytest.mark.parametrize("place", [0, 2, 12])
@pytest.mark.parametrize("extra", [["umap_0", "umap_1"], ["x1", "y1"], ["top1"]])
def test_a_second_family_of_names_stops_the_reading(tmp_path, format, place, extra):
    table, path = pd.DataFrame(X).add_prefix("emb_"), tmp_path / f"a.{format}"
    for name in extra:
        table.insert(place, name, 0.5)
    getattr(table, f"to_{format}")(path, index=False)
    with pytest.raises(FileError) as caught:
        read_vectors(path)
    family, everything = re.findall(r"--column (\S+)", str(caught.value))
    assert_array_equal(read_vectors(path, column=family), X)
    assert_array_equal(read_vectors(path, column=everything), table)


@pytest.mark.parametrize(
    "names",
    [
        "x1,y1,x2,y2",
        "x1,x2,x3,y1,y2,y3",
        "pm10,pm25,no2,o3",
        "1x1,1x2,1x3,2x1,2x2",
        ",".join(f"x{at},y{at}" for at in range(6)),
    ],
)
def test_names_that_are_plainly_one_vector(tmp_path, names):
    x = X[:, : names.count(",") + 1]
    pd.DataFrame(x, columns=names.split(",")).to_parquet(tmp_path / "a.parquet")
    assert_array_equal(read_vectors(tmp_path / "a.parquet"), x)

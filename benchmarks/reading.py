"""`estim.read` beside pyarrow and pandas, on a simulated panel of 200 countries over 25 years (1,000,000 rows)."""

import gzip
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from timing import best_time, print_table

import estim

USED = ["exporter", "importer", "year", "trade", "rta"]


def panel():
    rng = np.random.default_rng(0)
    countries = [f"C{number:03}" for number in range(200)]
    keys = pd.MultiIndex.from_product([countries, countries, range(1995, 2020)], names=USED[:3]).to_frame(index=False)
    size = len(keys)
    columns = {
        "trade": rng.lognormal(8, 3, size).round(3) * (rng.random(size) > 0.1),
        "rta": rng.integers(2, size=size),
    }
    columns |= {f"x{number}": rng.normal(size=size).round(6) for number in range(10)}
    columns |= {f"d{number}": rng.integers(2, size=size) for number in range(5)}
    return pa.Table.from_pandas(keys.assign(**columns))


def write(folder):
    table = panel()
    pyarrow.csv.write_csv(table, folder / "quoted.csv")
    text = (folder / "quoted.csv").read_bytes().replace(b'"', b"")
    (folder / "plain.csv").write_bytes(text)
    (folder / "european.csv").write_bytes(text.translate(bytes.maketrans(b",.", b";,")))
    (folder / "plain.csv.gz").write_bytes(gzip.compress(text, 1))
    pyarrow.parquet.write_table(table, folder / "plain.parquet")


def with_pyarrow(path, columns, sep=",", decimal="."):
    if path.suffix == ".parquet":
        return pyarrow.parquet.read_table(path, columns=columns).to_pandas()
    parse = pyarrow.csv.ParseOptions(delimiter=sep)
    convert = pyarrow.csv.ConvertOptions(include_columns=columns, decimal_point=decimal)
    return pyarrow.csv.read_csv(path, parse_options=parse, convert_options=convert).to_pandas()


def with_pandas(path, columns, **marks):
    if path.suffix == ".parquet":
        return pd.read_parquet(path, columns=columns)
    return pd.read_csv(path, usecols=columns, **marks)


def main():
    cases = [
        ("CSV, all 20 columns", "plain.csv", None, {}),
        ("CSV, 5 columns", "plain.csv", USED, {}),
        ("CSV with quotes, 5 columns", "quoted.csv", USED, {}),
        ("Semicolons and decimal commas, 5 columns", "european.csv", USED, {"sep": ";", "decimal": ","}),
        ("CSV in gzip, 5 columns", "plain.csv.gz", USED, {}),
        ("Parquet, 5 columns", "plain.parquet", USED, {}),
    ]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder))
        for title, name, columns, marks in cases:
            path = Path(folder, name)
            ours, frame = best_time(partial(estim.read, path, usecols=columns))  # it is not told the marks
            arrow, expected = best_time(partial(with_pyarrow, path, columns, **marks))
            pandas, _ = best_time(partial(with_pandas, path, columns, **marks), repeats=1)
            pd.testing.assert_frame_equal(frame, expected, check_exact=True)
            rows.append([title, f"{ours:.2f}", f"{arrow:.2f}", f"{pandas:.2f}", f"{ours / arrow:.1f}"])
    print_table(["1,000,000 rows, to a DataFrame", "estim (s)", "pyarrow (s)", "pandas (s)", "estim / pyarrow"], rows)


if __name__ == "__main__":
    main()

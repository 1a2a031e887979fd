"""Write synthetic files for timing: data.py SHAPE ROWS FOLDER.

Each frame has 50 strata of 20 PSUs, full information, ten variables y0 to y9 and 20 regions. The rows
are no sample of a population. Shapes other than `csv` and `parquet` add what an awkward case needs. `poll` is
another survey: two unclustered frames, eight margins with 98 levels, and 100 questions of five answers.
`benchmark` is one file of the poll's margins and a weight.
"""

import sys
from pathlib import Path

import numpy as np
import polars as pl

MARGINS = {"region": 20, "age": 10, "trade": 30, "district": 40}
POLL_MARGINS = {
    "state": 50,
    "region": 14,
    "sex": 2,
    "age": 6,
    "school": 4,
    "origin": 4,
    "phones": 3,
    "income": 15,
}


def write_poll(rows, folder, rng):
    sizes, size = POLL_MARGINS | {"stratum": 50}, 0.0
    for name, other in (("a", "b"), ("b", "a")):
        columns = {column: rng.integers(levels, size=rows // 2) for column, levels in sizes.items()}
        columns["design_weight"] = rng.integers(100_000, 900_000, rows // 2) / 1000
        columns[f"in_{other}"] = (rng.random(rows // 2) < 0.55).astype(np.int8)
        columns |= {f"q{k}": 1 + rng.integers(5, size=rows // 2, dtype=np.int8) for k in range(100)}
        pl.DataFrame(columns).write_csv(folder / f"{name}.csv")
        size += (columns["design_weight"] / (1 + columns[f"in_{other}"])).sum()
    margins = (
        pl.DataFrame({"variable": name, "level": range(levels), "total": size * rng.dirichlet([75] * levels)})
        for name, levels in POLL_MARGINS.items()
    )
    pl.concat(margins).write_csv(folder / "targets.txt")


def sample(frame, names, rows, rng):
    listed = rng.random((len(names), rows)) < 0.4
    listed[frame] = True
    pi = rng.integers(1000, 20_000, listed.shape) * listed / 1e6
    psu = rng.integers(1000, size=rows)
    columns = {"id": frame * rows + np.arange(rows), "stratum": psu // 20, "psu": psu}
    columns |= {"region": rng.integers(20, size=rows), "pi": pi[frame], "multiplicity": listed.sum(axis=0)}
    columns |= {f"in_{name}": flags.astype(np.int8) for name, flags in zip(names, listed, strict=True)}
    columns |= {f"pi_{name}": values for name, values in zip(names, pi, strict=True)}
    return pl.DataFrame(columns | {f"y{k}": rng.gamma(1.5, 200, rows).round(2) for k in range(10)})


def write_targets(tables, folder, rng):
    """Margins within a few percent of the sample's own."""
    rows = pl.concat(tables).with_columns(weight=1 / pl.sum_horizontal("^pi_.*$"))
    margins = []
    for name, levels in MARGINS.items():
        totals = np.bincount(rows[name], rows["weight"]) * rng.uniform(0.95, 1.05, levels)
        totals *= rows["weight"].sum() / totals.sum()
        margins.append(pl.DataFrame({"variable": name, "level": range(levels), "total": totals}))
    pl.concat(margins).write_csv(folder / "targets.txt")


def main(shape, rows, folder):
    rng, names = np.random.default_rng(1), "abcdefgh" if shape == "eight" else "abc"
    folder.mkdir(parents=True, exist_ok=True)
    if shape == "poll":
        return write_poll(rows, folder, rng)
    if shape == "benchmark":
        columns = {column: rng.integers(levels, size=rows) for column, levels in POLL_MARGINS.items()}
        return pl.DataFrame(columns | {"design_weight": rng.integers(100, 900, rows) / 40}).write_csv(
            folder / "z.csv"
        )
    rows, tables = rows // len(names), []
    for frame, name in enumerate(names):
        table = sample(frame, names, rows, rng)
        if shape == "grouped":
            more = {"area": 1000} | {name: levels for name, levels in MARGINS.items() if name != "region"}
            table = table.with_columns(**{name: rng.integers(n, size=rows) for name, n in more.items()})
            tables.append(table)
        elif shape == "wide":
            table = table.hstack(pl.DataFrame(rng.integers(10, size=(rows, 2000), dtype=np.int8)))
        if shape == "parquet":
            table.write_parquet(folder / f"{name}.parquet")
        else:
            table.write_csv(folder / f"{name}.csv")
    if tables:
        write_targets(tables, folder, rng)
    return None


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3]))

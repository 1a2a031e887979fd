"""The jobs without mfweight: peers.py JOB FILE...

parse      read the columns that the estimates need
copy       write every column to copy.csv
totals     the totals by region under a weighted file's mf_weight
svy        pm weights by hand, then svy's totals by region with linearised standard errors
svy-boot   the same from 500 bootstrap replicates
parse-all  read every column
svy-rake   the poll: halve the overlap, rake 200 bootstrap replicates, and tabulate ten questions
svy-recipe the same, with an adjustment for nonresponse first and a cap on the weights last
"""

import sys
from pathlib import Path

import polars as pl

VARIABLES = [f"y{k}" for k in range(10)]


def with_svy(files, bootstrap):
    import svy

    frames = [
        pl.scan_csv(path).select(
            *VARIABLES,
            "region",
            stratum=pl.col("stratum") + 100 * frame,
            psu=pl.col("psu") + 10_000 * frame,
            weight=1 / pl.sum_horizontal("^pi_.*$"),
        )
        for frame, path in enumerate(files)
    ]
    sample = svy.Sample(pl.concat(frames).collect(), svy.Design(stratum="stratum", psu="psu", wgt="weight"))
    if bootstrap:
        sample = sample.weighting.create_bs_wgts(n_reps=500, rstate=1)
    found = sample.estimation.total(VARIABLES, by="region", method="replication" if bootstrap else "taylor")
    return pl.concat(
        own.to_polars().select("region", "se", estimate="est", variable=pl.lit(name))
        for name, own in zip(VARIABLES, found, strict=True)
    )


def raked_with_svy(files, whole_recipe):
    import svy

    rows = pl.concat(
        pl.read_csv(path)
        .with_columns(
            stratum=pl.col("stratum") + 100 * frame,
            weight=pl.col("design_weight") / (1 + pl.col(flag)),
            frame=frame,
            status=pl.when(pl.col("q99") > 2).then(pl.lit("rr")).otherwise(pl.lit("nr")),
        )
        .drop(flag)
        for frame, (path, flag) in enumerate(zip(files, ("in_b", "in_a"), strict=True))
    ).with_row_index("row")
    targets = pl.read_csv(Path(files[0]).with_name("targets.txt")).partition_by("variable", as_dict=True)
    controls = {name: dict(own.select("level", "total").rows()) for (name,), own in targets.items()}
    sample = svy.Sample(rows, svy.Design(stratum="stratum", psu="row", wgt="weight"))
    sample = sample.weighting.create_bs_wgts(n_reps=200, rstate=1)
    if whole_recipe:
        sample = sample.weighting.adjust("status", cells=["frame", "age"])
    raked = sample.weighting.rake(controls=controls, tol=1e-9)
    if whole_recipe:
        raked = raked.weighting.trim(upper=1800, max_iter=100)
    questions = [f"q{k}" for k in range(10)]
    return pl.concat(
        own.to_polars().select("region", "se", estimate="est", level=name, variable=pl.lit(name))
        for name, own in zip(
            questions, raked.estimation.prop(questions, by="region", method="replication"), strict=True
        )
    )


def main(job, files):
    if job == "parse":
        pl.concat(map(pl.scan_csv, files)).drop("id").collect()
    elif job == "parse-all":
        pl.collect_all(map(pl.scan_csv, files))
    elif job in ("svy-rake", "svy-recipe"):
        print(raked_with_svy(files, job == "svy-recipe").write_csv())
    elif job == "copy":
        pl.concat(map(pl.scan_csv, files)).sink_csv("copy.csv")
    elif job == "totals":
        totals = pl.scan_csv(files).group_by("region").agg((pl.col(VARIABLES) * pl.col("mf_weight")).sum())
        print(totals.collect().unpivot(index="region", value_name="estimate").write_csv())
    else:
        print(with_svy(files, job == "svy-boot").write_csv())


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])

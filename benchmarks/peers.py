"""The jobs without mfweight: peers.py JOB FILE...

parse      read the columns that the estimates need
copy       write every column to copy.csv
totals     the totals by region under a weighted file's mf_weight
svy        pm weights by hand, then svy's totals by region with linearised standard errors
svy-boot   the same from 500 bootstrap replicates
"""

import sys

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


def main(job, files):
    if job == "parse":
        pl.concat(map(pl.scan_csv, files)).drop("id").collect()
    elif job == "copy":
        pl.concat(map(pl.scan_csv, files)).sink_csv("copy.csv")
    elif job == "totals":
        totals = pl.scan_csv(files).group_by("region").agg((pl.col(VARIABLES) * pl.col("mf_weight")).sum())
        print(totals.collect().unpivot(index="region", value_name="estimate").write_csv())
    else:
        print(with_svy(files, job == "svy-boot").write_csv())


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])

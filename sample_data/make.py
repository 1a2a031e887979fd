"""Write the synthetic sample data and its true totals: python sample_data/make.py [FOLDER]."""

import json
import sys
from pathlib import Path

import numpy as np
import polars as pl


def stratified_sample(rng, listed, stratum, sizes):
    """The rows drawn, and every unit's inclusion probability (0 where it is not listed)."""
    pi, drawn = np.zeros(len(listed)), []
    for label, size in sizes.items():
        units = np.flatnonzero(listed & (stratum == label))
        pi[units] = size / len(units)
        drawn.append(rng.choice(units, size, replace=False))
    return np.sort(np.concatenate(drawn)), pi.round(10)


def services(folder):
    """Three frames of people without a home. Some tell only how many services they use."""
    rng = np.random.default_rng(1)
    sizes = {
        "shelter": {"Centre": 200, "North": 120},
        "kitchen": {"Centre": 260, "North": 160},
        "street": {"Centre": 130, "North": 110},
    }
    listed = rng.random((3, 8000)) < np.array([[0.45], [0.55], [0.35]])
    listed = listed[:, listed.any(axis=0)]
    size = listed.shape[1]
    people = pl.DataFrame(
        {
            "id": [f"{number:05d}" for number in range(1, size + 1)],
            "region": rng.choice(["Centre", "North"], size, p=[0.6, 0.4]),
            "sex": rng.choice(["female", "male"], size, p=[0.3, 0.7]),
            "age": rng.integers(18, 75, size),
            "nights": rng.binomial(30, rng.beta(2 + 3 * listed[2], 4)),
            "income": rng.gamma(3, 60 + 40 * listed[0]).round(2),
        }
    )
    # Discretion belongs to the person, whichever frame draws them; that is what hm relies on.
    discreet = pl.Series(rng.random(size) < 0.35)
    samples = {
        name: stratified_sample(rng, listed[frame], people["region"].to_numpy(), sizes[name])
        for frame, name in enumerate(sizes)
    }
    told = {f"in_{name}": pl.Series(listed[frame].astype(int)) for frame, name in enumerate(sizes)}
    told |= {f"pi_{name}": pl.Series(pi) for name, (_, pi) in samples.items()}
    for name, (drawn, pi) in samples.items():
        table = people.with_columns(
            stratum=pl.col("region"),
            pi=pl.Series(pi),
            multiplicity=pl.Series(listed.sum(axis=0)),
            **{column: values.set(discreet, None) for column, values in told.items()},
        )
        table[drawn].write_csv(folder / f"{name}.csv")
    targets = [
        (name, *row) for name in ("sex", "region") for row in people[name].value_counts().sort(name).rows()
    ]
    targets.append(("age", None, people["age"].sum()))
    pl.DataFrame(targets, ["variable", "level", "total"], orient="row").write_csv(folder / "targets.csv")
    return {
        "size": size,
        "frame_sizes": dict(zip(sizes, listed.sum(axis=1).tolist(), strict=True)),
        "totals": {name: round(people[name].sum(), 2) for name in ("nights", "income")},
    }


def phones(folder):
    """Landline and mobile samples with a survey office's own column names."""
    rng = np.random.default_rng(2)
    size = 40_000
    age = rng.choice(["18-34", "35-59", "60+"], size, p=[0.3, 0.45, 0.25])
    old = (age == "60+") + 0.5 * (age == "35-59")
    landline = rng.random(size) < 0.35 + 0.5 * old
    mobile = ~landline | (rng.random(size) < 0.95 - 0.4 * old)
    households = pl.DataFrame(
        {
            "CaseNo": [f"{number:06d}" for number in range(1, size + 1)],
            "Area": rng.choice(["01", "02", "03"], size, p=[0.5, 0.3, 0.2]),
            "AgeGroup": age,
            "HasLandline": np.where(landline, "yes", "no"),
            "HasMobile": np.where(mobile, "yes", "no"),
            "Spend": rng.gamma(5, 8 + 4 * mobile - 2 * old).round(2),
            "Online": np.where(rng.random(size) < 0.55 + 0.35 * mobile - 0.25 * old, "yes", "no"),
        }
    )
    drawn, pi = stratified_sample(
        rng, landline, households["Area"].to_numpy(), {"01": 200, "02": 150, "03": 150}
    )
    households.with_columns(Prob=pl.Series(pi))[drawn].write_csv(folder / "landline.csv")
    drawn, pi = stratified_sample(rng, mobile, np.zeros(size), {0: 600})
    households.with_columns(Prob=pl.Series(pi))[drawn].write_csv(folder / "mobile.csv")
    targets = [
        (name, *row)
        for name in ("AgeGroup", "Area")
        for row in households[name].value_counts().sort(name).rows()
    ]
    pl.DataFrame(targets, ["variable", "level", "total"], orient="row").write_csv(folder / "targets.csv")
    return {
        "size": size,
        "frame_sizes": {"landline": int(landline.sum()), "mobile": int(mobile.sum())},
        "totals": {
            "Spend": round(households["Spend"].sum(), 2),
            "Online": int((households["Online"] == "yes").sum()),
        },
    }


def network(folder):
    """Households in villages report the births of their own and of close relatives."""
    rng = np.random.default_rng(3)
    villages, each, births = 60, 30, 400
    reporters = []
    for birth in range(births):
        # Most relatives live in the parents' village.
        home = rng.integers(villages)
        village = np.where(rng.random(4) < 0.6, home, rng.integers(villages, size=4))
        households = np.unique((village * each + rng.integers(each, size=4))[: rng.integers(1, 5)])
        reporters.append(
            pl.DataFrame({"id": households, "element": f"b{birth:03d}", "grams": int(rng.normal(3300, 450))})
        )
    psu = pl.col("id") // each
    links = pl.concat(reporters).with_columns(
        multiplicity=pl.len().over("element"),
        links_in_psu=pl.len().over("element", psu),
        psu_count=psu.n_unique().over("element"),
    )
    units = pl.DataFrame({"id": np.arange(villages * each)}).with_columns(psu=psu)
    units.write_csv(folder / "all_households.csv")
    links.write_csv(folder / "all_links.csv")
    chosen = np.sort(rng.choice(villages, 20, replace=False))
    drawn = np.concatenate(
        [village * each + np.sort(rng.choice(each, 12, replace=False)) for village in chosen]
    )
    sample = units[drawn].with_columns(design_weight=villages / 20 * each / 12, fpc=villages, fpc2=each)
    sample.write_csv(folder / "households.csv")
    links.filter(pl.col("id").is_in(drawn.tolist())).write_csv(folder / "links.csv")
    return {"size": births, "totals": {"grams": links.unique("element")["grams"].sum()}}


def calls(folder):
    """Every number that a telephone survey dialled, in one file as the call centre wrote it."""
    rng = np.random.default_rng(4)
    homes = 30_000
    adults, region = rng.choice([1, 2, 3], homes, p=[0.3, 0.55, 0.15]), rng.choice(["North", "South"], homes)
    home = np.repeat(np.arange(homes), adults)
    size, has_landline = len(home), rng.random(homes) < 0.6
    age, sex = rng.integers(18, 86, size), rng.choice(["female", "male"], size)
    landline = has_landline[home]
    mobile = ~landline | (rng.random(size) < 1.05 - age / 130)
    people = pl.DataFrame(
        {
            "adults": adults[home],
            "age": age,
            "sex": sex,
            "q1_online": np.where(rng.random(size) < 1.05 - age / 120, "yes", "no"),
            "q2_health": np.array(["good", "fair", "poor"])[
                np.digitize(rng.random(size) + age / 200, [0.85, 1.15])
            ],
            "spend": rng.gamma(5, 14 - age / 15).round(2),
        }
    )
    opinions = np.random.default_rng(9)
    service = np.clip(np.round(opinions.normal(2.9 + age / 100, 1)), 2, 5).astype(int)
    news = {"news_tv": 0.2 + age / 130, "news_radio": 0.35, "news_online": 1 - age / 110}
    ticks = {
        name: pl.when(pl.Series(opinions.random(size) < chance)).then(1) for name, chance in news.items()
    }
    people = people.with_columns(service=np.where(opinions.random(size) < 0.06, 8, service), **ticks)
    # A landline reaches one adult of its household at random. -1 is a business.
    chosen = (np.cumsum(adults) - adults + rng.integers(adults))[has_landline]
    parts = []
    for line, reached, other in (("landline", chosen, mobile), ("mobile", np.flatnonzero(mobile), landline)):
        for area, rate in (("North", 0.65), ("South", 0.5)):
            numbers = reached[region[home[reached]] == area]
            numbers = np.append(numbers, np.full(len(numbers) // 4, -1))
            drawn = rng.choice(numbers, dialled := 800 if line == "landline" else 1000, replace=False)
            outcome = np.select(
                [rng.random(dialled) < 0.25, drawn < 0, rng.random(dialled) < rate],
                ["no answer", "business", "complete"],
                "refused",
            )
            answers = people[drawn % size].with_columns(
                other_phone=pl.Series(np.where(rng.random(dialled) < 0.02, 9, 2 - other[drawn]))
            )
            parts.append(
                answers.select(
                    pl.lit(line).alias("line"),
                    pl.lit(area).alias("region"),
                    pl.lit(len(numbers)).alias("numbers"),
                    pl.lit(dialled).alias("dialled"),
                    pl.Series("outcome", outcome),
                    pl.when(pl.Series(outcome == "complete")).then(pl.all()),
                )
            )
    pl.concat(parts).write_csv(folder / "calls.csv")
    bands = {"18-34": age < 35, "35-59": (age >= 35) & (age < 60), "60+": age >= 60}
    targets = [("age", name, round(100 * rows.mean(), 1)) for name, rows in bands.items()]
    targets += [("sex", name, round(100 * (sex == name).mean(), 1)) for name in ("female", "male")]
    pl.DataFrame([*targets, (None, None, size)], ["variable", "level", "total"], orient="row").write_csv(
        folder / "targets.csv"
    )
    return {"size": size, "totals": {"spend": round(people["spend"].sum(), 2)}}


def farms(folder):
    """A list of the larger farms, and segments of land in which every farm's tracts are found."""
    rng = np.random.default_rng(5)
    size, segments, drawn = 3000, 2000, 250
    acres = rng.lognormal(4.5, 0.7, size).round()
    listed = rng.random(size) < np.clip(acres / 150, 0.2, 0.95)
    every = pl.DataFrame(
        {
            "farm": np.arange(1, size + 1),
            "farm_acres": acres.astype(int),
            "cattle": rng.poisson(acres / 4 * rng.gamma(4, 0.25, size)),
        }
    )
    size_class = np.where(acres < 200, "small", "large")
    rows, _ = stratified_sample(rng, listed, size_class, wanted := {"small": 180, "large": 120})
    every.with_columns(size_class=pl.Series(size_class)).with_columns(
        listed=pl.col("size_class").replace_strict(
            {name: int((listed & (size_class == name)).sum()) for name in wanted}
        ),
        drawn=pl.col("size_class").replace_strict(wanted),
    )[rows].write_csv(folder / "list.csv")
    # A third of the farms have a second tract in another segment.
    split, first = rng.random(size) < 1 / 3, rng.integers(segments, size=size)
    second = (acres * rng.uniform(0.3, 0.5, size)).round() * split
    every = every.with_columns(on_list=pl.Series(np.where(listed, "Y", "N")))
    tracts = pl.concat(
        [
            every.with_columns(segment=pl.Series(first), tract_acres=pl.Series(acres - second).cast(int)),
            every.with_columns(
                segment=pl.Series((first + 1) % segments), tract_acres=pl.Series(second).cast(int)
            ).filter(pl.Series(split)),
        ]
    )
    sample = pl.DataFrame(
        {"segment": np.sort(rng.choice(segments, drawn, replace=False)), "segments": segments, "drawn": drawn}
    )
    sample.join(tracts, "segment", "left").sort("segment", "farm").write_csv(folder / "area.csv")
    return {"size": size, "totals": {"cattle": every["cattle"].sum()}}


def visits(folder):
    """Samples of one week's shelter nights and meals. Each person tells how many of both they had."""
    rng = np.random.default_rng(8)
    nights, meals = (
        rng.binomial(7, rng.beta(3, 2, 9000)) * (rng.random(9000) < share) for share in (0.5, 0.7)
    )
    people = pl.DataFrame({"nights": nights, "meals": meals}).filter((pl.col("nights") + pl.col("meals")) > 0)
    people = people.with_columns(
        income=pl.Series(rng.gamma(4, 70 - 3 * people["nights"].to_numpy()).round(2))
    )
    served = {}
    for name, column, count in (("shelter", "nights", 300), ("kitchen", "meals", 400)):
        served[column] = people[column].sum()
        people[rng.choice(people.height, count, p=people[column].to_numpy() / served[column])].write_csv(
            folder / f"{name}.csv"
        )
    return {"size": people.height, "served": served, "totals": {"income": round(people["income"].sum(), 2)}}


def blend(folder):
    """An address sample, a benchmark survey, and a panel that draws the young and graduates."""
    rng = np.random.default_rng(9)
    age, degree = rng.integers(18, 86, 200_000), rng.random(200_000) < 0.35
    people = pl.DataFrame(
        {
            "age": age,
            "sex": rng.choice(["female", "male"], len(age)),
            "degree": np.where(degree, "yes", "no"),
            "hours": (30 - 0.25 * age + 4 * degree + rng.normal(0, 3, len(age))).clip(0).round(1),
        }
    )
    people[rng.choice(len(age), 500, replace=False)].with_columns(pi=500 / len(age)).write_csv(
        folder / "address.csv"
    )
    keenness = np.exp(0.7 * degree - 0.02 * age)
    people.filter(rng.random(len(age)) < 1500 * keenness / keenness.sum()).write_csv(folder / "panel.csv")
    benchmark = people[rng.choice(len(age), 2000, replace=False)].drop("hours")
    benchmark.with_columns(design_weight=len(age) // 2000).write_csv(folder / "benchmark.csv")
    return {"size": len(age), "totals": {"hours": round(people["hours"].sum(), 1)}}


def screener(folder):
    """Of 1,500 screened people, half of those at risk and a fifth of the others are examined."""
    rng = np.random.default_rng(10)
    at_risk = rng.random(60_000) < 0.25
    ill = rng.random(60_000) < np.where(at_risk, 0.5, 0.1)
    drawn, examined = rng.choice(60_000, 1500, replace=False), np.zeros(1500, dtype=int)
    for stratum, share in ((True, 0.5), (False, 0.2)):
        rows = np.flatnonzero(at_risk[drawn] == stratum)
        examined[rng.choice(rows, round(share * len(rows)), replace=False)] = 1
    table = pl.DataFrame(
        {"pi": 0.025, "at_risk": 1 * at_risk[drawn], "examined": examined, "ill": 1 * ill[drawn]}
    )
    table.with_columns(ill=pl.when(pl.col("examined") == 1).then("ill")).write_csv(folder / "screener.csv")
    return {"size": len(ill), "totals": {"ill": int(ill.sum())}}


if __name__ == "__main__":
    root = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    for survey in (services, phones, network, calls, farms, visits, blend, screener):
        place = root / survey.__name__
        place.mkdir(parents=True, exist_ok=True)
        (place / "truth.json").write_text(json.dumps(survey(place), indent=1) + "\n")

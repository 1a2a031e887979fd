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


if __name__ == "__main__":
    root = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    for survey in (services, phones, network):
        place = root / survey.__name__
        place.mkdir(parents=True, exist_ok=True)
        (place / "truth.json").write_text(json.dumps(survey(place), indent=1) + "\n")

"""The 95% interval scores of spatial and blend beside HPC's Method 4 and today's tools, on real data.

python benchmarks/skill.py FOLDER    (it holds frankfurt.csv, east_africa/, brazil/ and grids/)
"""

import logging
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import scoringrules
import xarray as xr
from peers import PEERS, censored_logistic, lightgbm_on_a_grid, peer_table

import qpfexplore as qx

OURS = ["m4", "raw", "m3", "metagaussian", "emos", "easyuq", "blend"]


def split_rows(cases: xr.Dataset, split: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    rows = peer_table(cases)
    start, lead = (rows.index.get_level_values(name) for name in ("time", "lead"))
    return rows[start + pd.to_timedelta(lead, "h") < split], rows[start >= split]


def score_cases(cases: xr.Dataset, split: str) -> tuple[pd.DataFrame, float]:
    """Each method's score for each case that Method 4 can forecast, and blend's hit rate where QPF >= 5 mm."""
    (train, test), issued = split_rows(cases, split), qx.intervals(cases, methods=OURS, split=split)
    bounds = {name: issued.sel(method_id=name)[["lower", "upper"]].to_dataframe()[["lower", "upper"]] for name in OURS}
    test = test[bounds["m4"].loc[test.index, "upper"].notna()]
    found = {name: table.loc[test.index].to_numpy() for name, table in bounds.items()}
    found |= {name: peer(train, test) for name, peer in PEERS.items()}
    obs = test["obs"].to_numpy()
    scores = pd.DataFrame(
        {name: scoringrules.interval_score(obs, *each.T, 0.05) for name, each in found.items()}, test.index
    )
    hit = (found["blend"][:, 0] <= obs) & (obs <= found["blend"][:, 1])
    return scores, hit[test["qpf"] >= 5].mean()


def described(scores: pd.DataFrame, name: str) -> str:
    if name == "blend":
        return f"**{scores[name].mean():.2f}**"
    by_start = (scores[name] - scores["blend"]).groupby("time").agg(["sum", "count"])
    low, high = qx.confidence_interval(by_start, statistic=lambda means: means[..., 0] / means[..., 1])
    return f"{scores[name].mean():.2f} [{low:+.2f}, {high:+.2f}]"


def frankfurt_crps(path: Path) -> None:
    for label, method, variables in [
        ("easyuq on HRES alone", "easyuq", {"qpf": "HRES", "ensemble_mean": "HRES"}),
        ("raw, 52 members", "raw", {"members": "HRES,CTR,P*"}),
        ("blend", "blend", {}),
    ]:
        result = qx.verify(qx.open_cases(path, variables=variables), methods=method, split="2015-01-01")
        print(f"Frankfurt CRPS, {label}: {result.table()['crps'].iloc[0]:.4f}")
    train, test = split_rows(qx.open_cases(path), "2015-01-01")
    members = censored_logistic(train, test, (np.arange(1000) + 0.5) / 1000)
    crps = scoringrules.crps_ensemble(test["obs"].to_numpy(), members, estimator="qd").mean()
    print(f"Frankfurt CRPS, censored logistic: {crps:.4f}")


def calibration_line(result: qx.Verification, strict: qx.Verification) -> str:
    """Where spatial's upper bound is passed clearly more often than promised."""
    clear = []
    for by in ("category", "season"):
        scores = result.scores(by, uncertainty="guarded").sel(method_id="spatial")
        too_often = scores["share_above_ci"].isel(bound=0).values > 0.025
        clear += [f"{group} {100 * share:.1f}" for group, share in scores["share_above"].to_series()[too_often].items()]
    pair = ["blend", "spatial"]
    shares = [each.table().loc[pair, "share_above"].mul(100).round(2).tolist() for each in (result, strict)]
    crps = result.table().loc[pair, "crps"]
    return f"CRPS ratio {crps.iloc[1] / crps.iloc[0]:.3f}; % above at 0.95 and 0.99 {shares}; too often in {clear}"


def neighbourhood_table(folder: Path) -> None:
    brazil = qx.open_cases(folder / "brazil/gefs.csv.gz", obs=folder / "brazil/merge.csv.gz")
    records = {
        "US grid": (qx.open_cases(folder / "grids/us.nc"), "2001-08-01"),
        "Africa grid": (qx.open_cases(folder / "grids/africa.nc"), "2013-12-01"),
        "Frankfurt": (qx.open_cases(folder / "frankfurt.csv"), "2015-01-01"),
        "East Africa": (qx.open_cases(folder / "east_africa/stations.csv.gz"), "2011-02-01"),
        "Brazil": (brazil, "2023-07-01"),
    }
    columns = {}
    for name, (cases, split) in records.items():
        peers = [] if "station" in cases.dims else [qx.given("LightGBM", lightgbm_on_a_grid(cases, split))]
        result = qx.verify(cases, methods=["m4", "emos", "easyuq", *peers, "blend", "spatial"], split=split, maps=False)
        scores = result.table()["interval_score"]
        columns[name] = {
            method: "{:.2f} [{:+.2f}, {:+.2f}]".format(score, *result.difference(method, "spatial")[1:])
            for method, score in scores.drop("spatial").items()
        } | {"spatial": f"{scores['spatial']:.2f}", "over blend": f"{scores['spatial'] / scores['blend']:.3f}"}
        strict = qx.verify(cases, methods="blend,spatial", level=0.99, split=split, maps=False)
        print(f"{name}: {calibration_line(result, strict)}")
    print(pd.DataFrame(columns).to_csv(sep="|"))


def main(folder: Path) -> None:
    logging.getLogger("qpfexplore").setLevel(logging.ERROR)
    africa = qx.open_cases(folder / "east_africa/stations.csv.gz")
    results = {
        "Frankfurt": score_cases(qx.open_cases(folder / "frankfurt.csv"), "2015-01-01"),
        "East Africa 24 h": score_cases(africa.sel(lead=[24]), "2011-02-01"),
        "East Africa 72 h": score_cases(africa.sel(lead=[72]), "2011-02-01"),
    }
    print("| |", " | ".join(results), "| blend's ratio |\n|" + "---|" * (len(results) + 2))
    for name in [*OURS[:-1], *PEERS, "blend"]:
        ratio = np.exp(
            np.mean([np.log(scores["blend"].mean() / scores[name].mean()) for scores, _ in results.values()])
        )
        print(f"| {name} |", " | ".join(described(scores, name) for scores, _ in results.values()), f"| {ratio:.3f} |")
    print("blend's hit rate where QPF >= 5 mm:", {name: round(float(rate), 3) for name, (_, rate) in results.items()})
    frankfurt_crps(folder / "frankfurt.csv")
    neighbourhood_table(folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]))

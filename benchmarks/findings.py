"""Print every table of docs/findings.md: python benchmarks/findings.py FOLDER [TABLE ...]

FOLDER holds the records, as scripts/build_real_data.py makes them. It takes a few minutes. The tables tree_steps
and heavy_rain also redraw that page's figures.
"""

import functools
import logging
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from peers import PEERS, censored_logistic, lightgbm_on_a_grid, peer_table

import qpfexplore as qx

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from innsbruck_study import FIRST_VERIFIED_START, innsbruck_roots

# record: its forecasts, its observations if they are apart, and its split
RECORDS = {
    "Frankfurt": ("frankfurt.csv", None, "2015-01-01"),
    "East Africa": ("east_africa/stations.csv.gz", None, "2011-02-01"),
    "Brazil": ("brazil/gefs.csv.gz", "brazil/merge.csv.gz", "2023-07-01"),
    "US grid": ("grids/us.nc", None, "2001-08-01"),
    "Africa grid": ("grids/africa.nc", None, "2013-12-01"),
}
HPC = ["m0", "m1", "m2", "m3", "m4", "hybrid"]
DISTRIBUTIONS = ["raw", "climatology", "metagaussian", "easyuq", "emos", "csgd", "blend"]
TRACE_MM = 0.254
# Each row's label, its score, what that is multiplied by, and how it is written.
HEAVY_RAIN_SCORES = [
    ("twCRPS, mm", "twcrps", 1, ".3f"),
    ("Brier score × 1,000", "brier", 1000, ".1f"),
    ("Brier skill, %", "brier_skill", 100, ".1f"),
    ("miscalibration × 1,000", "miscalibration", 1000, ".1f"),
    ("discrimination × 1,000", "discrimination", 1000, ".1f"),
    ("ROC area", "roc_area", 1, ".3f"),
]
Column = dict[str, str]


@functools.cache
def open_record(folder: Path, name: str) -> tuple[xr.Dataset, str]:
    """Return a record's cases, and the date that splits its training from its verification."""
    forecasts, observations, split = RECORDS[name]
    obs = None
    if observations:
        obs = folder / observations
    return qx.open_cases(folder / forecasts, obs=obs), split


def with_bounds(value: float, low: float, high: float, pattern: str) -> str:
    return f"{value:{pattern}} [{low:{pattern}}, {high:{pattern}}]"


def per_cent(row: pd.Series, name: str, pattern: str = ".1f") -> str:
    """Write a share and its confidence interval in per cent."""
    value, low, high = 100 * row[[name, f"{name}_low", f"{name}_high"]]
    return with_bounds(value, low, high, pattern)


def gain_of_spatial(result: qx.Verification, method: str) -> str:
    """Write the method's interval score, and by what per cent of it the score of spatial is lower."""
    score = result.table()["interval_score"][method]
    gain, low, high = 100 * np.array(result.difference(method, "spatial")) / score
    return f"{score:.2f}; {with_bounds(gain, low, high, '.1f')}"


def as_given(name: str, issued: xr.Dataset) -> object:
    """Wrap intervals that were made under other settings as a method, so that they can be paired with the rest."""
    return qx.given(name, issued[["lower", "upper"]], level=0.95)


def peer_at_stations(name: str, peer: Callable, cases: xr.Dataset, split: str, columns: list[str]) -> object:
    """Fit a peer at each lead apart, as our methods are fitted, and wrap its forecasts as a method."""
    by_lead = []
    for lead, rows in peer_table(cases).groupby("lead"):
        starts = rows.index.get_level_values("time")
        train = rows[starts + pd.Timedelta(hours=lead) < split]
        test = rows[starts >= split]
        by_lead.append(pd.DataFrame(peer(train, test), test.index, columns))
    return qx.given(name, pd.concat(by_lead))


def method_4(cases: xr.Dataset, split: str) -> Column:
    """Give Method 4's hit rate, in all cases and in heavy rain."""
    result = qx.verify(cases, methods="m4", split=split, maps=False)
    row = result.leaderboard().loc["m4"]
    return {
        "cases": f"{row['n']:,.0f}",
        "hit rate": per_cent(row, "hit_rate"),
        "cases of heavy rain": f"{row['heavy_n']:,.0f}",
        "hit rate in heavy rain": per_cent(row, "heavy_hit_rate"),
        "below, in heavy rain": per_cent(row, "heavy_share_below"),
        "above, in heavy rain": per_cent(row, "heavy_share_above"),
    }


def width_difference_in(result: qx.Verification, intensity: str) -> tuple[float, float, float]:
    """Return the hybrid's mean width less Method 4's at one intensity of rain, and its confidence interval."""
    by_start = result.scores(["intensity", "time"]).sel(intensity=intensity)
    counts = by_start["n"].sel(method_id="m4")
    widths = by_start["mean_width"]
    summed = counts * (widths.sel(method_id="hybrid") - widths.sel(method_id="m4"))
    low, high = qx.confidence_interval(
        np.column_stack([summed, counts]), statistic=lambda means: means[..., 0] / means[..., 1]
    )
    return float(summed.sum() / counts.sum()), low, high


def hybrid(cases: xr.Dataset, split: str) -> Column:
    """Give the hybrid's mean width less Method 4's, with traces taken as wet and then as dry."""
    is_verified = qx.intervals(cases, methods="m4", split=split)["upper"].notnull() & cases["obs"].notnull()
    is_trace = (cases["qpf"] > 0) & (cases["qpf"] < TRACE_MM)
    trace_share = float((is_trace & is_verified).sum() / is_verified.sum())
    column = {"% of QPFs that are traces": f"{100 * trace_share:.0f}"}
    for words, dry_below in (("", 0), (", traces dry", TRACE_MM)):
        result = qx.verify(cases, methods="hybrid,m4", split=split, dry_below=dry_below, maps=False)
        column[f"all cases{words}"] = with_bounds(*result.difference("hybrid", "m4", score="mean_width"), "+.2f")
        column[f"light rain{words}"] = with_bounds(*width_difference_in(result, "light"), "+.2f")
    return column


def ranking(cases: xr.Dataset, split: str) -> Column:
    """Give the interval score of each method and peer that suits the record, beside that of spatial."""
    ours = [name for name in (*HPC, *DISTRIBUTIONS) if name != "raw" or "members" in cases]
    others = [
        as_given("`m4`, traces dry", qx.intervals(cases, methods="m4", split=split, dry_below=TRACE_MM)),
        as_given("`m4`, equal cover", qx.intervals(cases, methods="m4", split=split, equal_cover=True)),
    ]
    if "members" in cases:
        others += [peer_at_stations(name, peer, cases, split, ["lower", "upper"]) for name, peer in PEERS.items()]
    if "station" not in cases.dims:
        others.append(qx.given("LightGBM", lightgbm_on_a_grid(cases, split)))
    if "lat" in cases.coords:
        nowhere = cases.assign_coords(lat=cases["lat"] * np.nan, lon=cases["lon"] * np.nan)
        alone = qx.intervals(nowhere, methods="spatial", split=split).assign_coords(cases[["lat", "lon"]].coords)
        others.append(as_given("`spatial` with no neighbours", alone))
    result = qx.verify(cases, methods=[*ours, *others, "spatial"], split=split, maps=False)
    column = {f"`{name}`": gain_of_spatial(result, name) for name in ours}
    column |= {each.id: gain_of_spatial(result, each.id) for each in others}
    return {"`spatial`": f"{result.table()['interval_score']['spatial']:.2f}"} | column


def upper_tail(cases: xr.Dataset, split: str) -> Column:
    """Give the share of observations above the intervals of blend and spatial, at two levels."""
    column = {}
    for level in (0.95, 0.99):
        result = qx.verify(cases, methods="blend,spatial", level=level, split=split, maps=False)
        for name, row in result.table(uncertainty="guarded").iterrows():
            column[f"`{name}`, {level:.0%}"] = per_cent(row, "share_above", ".2f")
    return column


@functools.cache
def grown_tree(folder: Path, name: str) -> qx.StrataTree:
    cases, split = open_record(folder, name)
    return qx.grow_strata(cases, split=split)


def tree_column(folder: Path, name: str) -> Column:
    """Give a grown tree's score as a ratio to those of spatial and of the best of HPC's six, and its misses."""
    cases, split = open_record(folder, name)
    tree = grown_tree(folder, name)
    unsplit = qx.StrataTree("unsplit")
    result = qx.verify(cases, methods=[tree, unsplit, *HPC, "spatial"], split=split, maps=False)
    table = result.table(uncertainty="guarded")
    scores = table["interval_score"]

    def ratio_to(method: str) -> str:
        ratio, low, high = 1 + np.array(result.difference(tree.id, method)) / scores[method]
        return with_bounds(ratio, low, high, ".3f")

    return {
        "number of strata": str(len(tree.paths)),
        "the tree's interval score": f"{scores[tree.id]:.2f}",
        "over `spatial`'s": ratio_to("spatial"),
        "over the best of HPC's six": ratio_to(scores[HPC].idxmin()),
        "over that of one stratum": ratio_to(unsplit.id),
        "% above the upper bound": per_cent(table.loc[tree.id], "share_above"),
        "% below the lower bound": per_cent(table.loc[tree.id], "share_below"),
    }


def trees(folder: Path) -> pd.DataFrame:
    return pd.DataFrame({name: tree_column(folder, name) for name in RECORDS})


def steps_column(folder: Path, name: str) -> Column:
    """Give each step's change in the interval score on the way from Method 4 to a grown tree, in per cent of that."""
    cases, split = open_record(folder, name)
    steps = qx.gain_steps(cases, grown_tree(folder, name), split=split)
    changes = 100 * steps[["difference", "low", "high"]].reset_coords(drop=True) / steps["interval_score"][0].item()
    return {step: with_bounds(*row, "+.1f") for step, row in changes.to_dataframe().iloc[1:].iterrows()}


def tree_steps(folder: Path) -> pd.DataFrame:
    return pd.DataFrame({name: steps_column(folder, name) for name in RECORDS})


def save_tree_figures(folder: Path, name: str = "Africa grid") -> None:
    """Draw one record's tree and its steps into the manual."""
    cases, split = open_record(folder, name)
    cases = cases.assign_attrs(title=name)
    tree = grown_tree(folder, name)
    images = Path(__file__).parents[1] / "docs/images"
    result = qx.verify(cases, [tree], split=split, maps=False)
    qx.plot.save(qx.plot.strata_tree(tree, result), images / "grown-tree.png")
    qx.plot.save(qx.plot.gain_steps(qx.gain_steps(cases, tree, split=split)), images / "gain-steps.png")


def by_record(folder: Path, measure: Callable[[xr.Dataset, str], Column]) -> pd.DataFrame:
    """Make a table with one column for each record."""
    return pd.DataFrame({name: measure(*open_record(folder, name)) for name in RECORDS})


@functools.cache
def at_heavy_rain(folder: Path) -> qx.Verification:
    cases, split = open_record(folder, "East Africa")
    cases = cases.assign_attrs(title="East Africa")
    return qx.verify(cases, "spatial,csgd,raw", split=split, thresholds=[10, 25], maps=False)


def heavy_rain(folder: Path) -> pd.DataFrame:
    """Give the scores of spatial, csgd and raw at 10 and 25 mm in East Africa, and their differences from spatial."""
    result = at_heavy_rain(folder)
    scores = result.threshold_scores()
    rows = {}
    for threshold in scores["threshold"].values:
        for label, name, factor, pattern in HEAVY_RAIN_SCORES:
            at_threshold = scores.sel(threshold=threshold)
            row = {}
            for method in result.labels:
                of_method = at_threshold.sel(method_id=method)
                numbers = factor * np.r_[of_method[name], of_method[f"{name}_ci"]]
                row[f"`{method}`"] = with_bounds(*numbers, pattern)
            for method in ("csgd", "raw"):
                difference = result.difference(method, "spatial", score=name, threshold=threshold)
                row[f"`{method}` less `spatial`"] = with_bounds(*factor * np.array(difference), f"+{pattern}")
            rows[f"{threshold:g} mm: {label}"] = row
    return pd.DataFrame(rows).T


def save_heavy_rain_figures(folder: Path) -> None:
    result = at_heavy_rain(folder)
    images = Path(__file__).parents[1] / "docs/images"
    curves = qx.plot.reliability_curve(result, threshold=10, method="raw")
    curves += qx.plot.reliability_curve(result, threshold=10, method="spatial")
    curves += qx.plot.roc_curves(result, threshold=25)
    curves += qx.plot.value_curves(result, threshold=25, highlight=["spatial"])
    qx.plot.save(curves.cols(2), images / "heavy-rain.png")
    qx.plot.save(qx.plot.scorecard(result.scorecard("spatial", "raw")), images / "scorecard.png")


def schemes(folder: Path) -> pd.DataFrame:
    """Compare the methods with spatial under rolling and seasonal training."""
    columns = {}
    rolling = [(name, "rolling") for name in ("East Africa", "US grid", "Africa grid")]
    for name, scheme in [*rolling, ("Africa grid", "seasonal")]:
        cases, _ = open_record(folder, name)
        result = qx.verify(cases, methods="m3,m4,blend,spatial", training=scheme, maps=False)
        column = {f"`{method}`": gain_of_spatial(result, method) for method in ("m3", "m4", "blend")}
        columns[f"{name}, {scheme}"] = {"`spatial`": f"{result.table()['interval_score']['spatial']:.2f}"} | column
    return pd.DataFrame(columns)


def seasons(folder: Path) -> pd.DataFrame:
    """Give Method 4's interval score less Method 0's on the African grid, in each season and in the whole year."""
    cases, split = open_record(folder, "Africa grid")
    row = {}
    for season in ("DJF", "MAM", "JJA", "SON", ()):
        result = qx.verify(cases, methods="m0,m4", split=split, selection=qx.Selection(seasons=season), maps=False)
        row[season or "the year"] = with_bounds(*result.difference("m4", "m0"), "+.2f")
    return pd.DataFrame([row], ["`m4` less `m0`"])


def frankfurt_crps(folder: Path) -> pd.DataFrame:
    """Give the CRPS at Frankfurt of our methods and of the censored logistic regression."""
    cases, split = open_record(folder, "Frankfurt")
    levels = (np.arange(1000) + 0.5) / 1000
    names = [f"quantile_{level:.4f}" for level in levels]
    peer = peer_at_stations(
        "censored logistic", functools.partial(censored_logistic, levels=levels), cases, split, names
    )
    result = qx.verify(cases, methods=["spatial", "emos", "blend", "csgd", peer], split=split)
    rows = {}
    for name, score in result.table()["crps"].items():
        if name == peer.id:
            label = name
            less_the_peers = ""
        else:
            label = f"`{name}`"
            less_the_peers = with_bounds(*result.difference(name, peer.id, score="crps"), "+.3f")
        rows[label] = {"here": f"{score:.4f}", "less the censored logistic's": less_the_peers}
    for name, method, variables in (
        ("`raw`, 52 members", "raw", {"members": "HRES,CTR,P*"}),
        ("`easyuq` on HRES alone", "easyuq", {"qpf": "HRES", "ensemble_mean": "HRES"}),
    ):
        as_published = qx.open_cases(folder / "frankfurt.csv", variables=variables)
        score = qx.verify(as_published, methods=method, split=split).table()["crps"].item()
        rows[name] = {"here": f"{score:.4f}"}
    return pd.DataFrame(rows).T


def innsbruck_crps(_folder: Path) -> pd.DataFrame:
    """Give the CRPS in the Innsbruck case study, which needs no folder of records."""
    result = qx.verify(innsbruck_roots(), methods="raw,emos,blend", split=FIRST_VERIFIED_START)
    table = result.table(uncertainty="guarded")[["crps", "crps_low", "crps_high"]]
    return pd.DataFrame({"here": {f"`{name}`": with_bounds(*row, ".3f") for name, row in table.iterrows()}})


TABLES: dict[str, Callable[[Path], pd.DataFrame]] = {
    "method_4": functools.partial(by_record, measure=method_4),
    "hybrid": functools.partial(by_record, measure=hybrid),
    "ranking": functools.partial(by_record, measure=ranking),
    "upper_tail": functools.partial(by_record, measure=upper_tail),
    "heavy_rain": heavy_rain,
    "trees": trees,
    "tree_steps": tree_steps,
    "seasons": seasons,
    "schemes": schemes,
    "frankfurt_crps": frankfurt_crps,
    "innsbruck_crps": innsbruck_crps,
}


def as_markdown(table: pd.DataFrame) -> str:
    rows = [["", *table.columns], *table.fillna("").reset_index().to_numpy().tolist()]
    header, *body = (f"| {' | '.join(row)} |" for row in rows)
    rule = "|" + "---|" * (table.columns.size + 1)
    return "\n".join([header, rule, *body])


if __name__ == "__main__":
    logging.getLogger("qpfexplore").setLevel(logging.ERROR)
    for table_name in sys.argv[2:] or TABLES:
        table = TABLES[table_name](Path(sys.argv[1]))
        print(f"\n{table_name}\n\n{as_markdown(table)}", flush=True)
        if table_name == "tree_steps":
            save_tree_figures(Path(sys.argv[1]))
        if table_name == "heavy_rain":
            save_heavy_rain_figures(Path(sys.argv[1]))

"""Entries to penalties, ranks and each player's habits (Hamill and Wilks 1995)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from qpfexplore.cases.amounts import category_of
from qpfexplore.contest.entries import TENTHS
from qpfexplore.messages import InputError
from qpfexplore.verification.scores.rules import interval_penalty, ranked_probability_score, skill_score

CONSENSUS = "Class consensus"
MEDALS = {1: "Gold", 2: "Silver", 3: "Bronze"}
FEWEST_FOR_A_CORRELATION = 4


def checked(entries: pd.DataFrame) -> pd.DataFrame:
    """Entries as the app exports them, with their names as typed."""
    needed = ["name", "number", "automatic", "lower", "upper", *TENTHS, "obs", "persistence"]
    if lacking := [name for name in needed if name not in getattr(entries, "columns", ())]:
        raise InputError(
            f"the entries lack {', '.join(lacking)}; give the table of the Contest tab's All entries (CSV)"
        )
    return entries.assign(name=entries["name"].astype(str).str.replace(r"^'(?=\s*[=+@-])", "", regex=True))


def contest_standings(entries: pd.DataFrame) -> pd.DataFrame:
    """A contest's leaderboard (Hamill and Wilks 1995).

    A skill is (persistence's penalty - own) / (persistence's - perfect), and the rank goes by the mean of two: that of
    the 50% intervals and that of the ranked probability score.

    Parameters
    ----------
    entries : pandas.DataFrame
        The Contest tab's *All entries (CSV)*, as ``pandas.read_csv`` gives it.

    Returns
    -------
    pandas.DataFrame
        A row a player, best first. Only those who have answered every case have a ``rank``. Once two people play,
        their mean is the player ``Class consensus``.
    """
    return leaderboard(with_penalties(with_consensus(checked(entries))))


def with_consensus(entries: pd.DataFrame) -> pd.DataFrame:
    """With one more player, once two people play: for each case, the mean of the people's bounds and tenths."""
    people = entries[entries["automatic"] == 0]
    if people["name"].nunique() < 2:
        return entries
    name = CONSENSUS
    while (entries["name"] == name).any():
        name += "*"
    means = people.groupby("number")[["lower", "upper", *TENTHS]].mean()
    mean_player = people.drop_duplicates("number").drop(columns=list(means)).join(means, on="number")
    return pd.concat([entries, mean_player.assign(name=name, automatic=1)], ignore_index=True)


def with_penalties(entries: pd.DataFrame) -> pd.DataFrame:
    lower, upper, obs, latest = entries[["lower", "upper", "obs", "persistence"]].to_numpy(float).T
    return entries.assign(
        penalty=interval_penalty(lower, upper, obs),
        rps=np.rint(100 * ranked_probability_score(entries[list(TENTHS)].to_numpy(float) / 10, obs)),
        persistence_penalty=interval_penalty(latest, latest, obs),
        persistence_rps=100 * ranked_probability_score(np.eye(len(TENTHS))[category_of(latest)], obs),
    )


def leaderboard(scored: pd.DataFrame) -> pd.DataFrame:
    """Skill is the mean of the two skills against persistence. Only those who have answered every case are ranked."""
    rows = {
        name: {
            "automatic": bool(own["automatic"].iloc[0]),
            "cases": len(own),
            "interval_skill": skill_score(own["penalty"], own["persistence_penalty"], perfect=1),
            "rps_skill": skill_score(own["rps"], own["persistence_rps"]),
            "penalty": own["penalty"].sum(),
        }
        for name, own in scored.groupby("name")
    }
    cases = scored.drop_duplicates("number")
    rows["Persistence"] = {
        "automatic": True,
        "cases": len(cases),
        "interval_skill": skill_score(cases["persistence_penalty"], cases["persistence_penalty"], perfect=1),
        "rps_skill": skill_score(cases["persistence_rps"], cases["persistence_rps"]),
        "penalty": cases["persistence_penalty"].sum(),
    }
    board = pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")
    board["skill"] = board[["interval_skill", "rps_skill"]].mean(axis=1)
    # Where persistence is perfect there is no skill against it, and the penalty decides.
    merit = board["skill"].fillna(-board["penalty"]).round(9).where(board["cases"] == len(cases))
    board["rank"] = merit.rank(ascending=False, method="min")
    board["medal"] = merit.where(~board["automatic"]).rank(ascending=False, method="min").map(MEDALS).fillna("")
    return board.sort_values(["rank", "cases", "skill"], ascending=[True, False, False])


def interval_shares(own: pd.DataFrame) -> list[float]:
    """Below, within and above."""
    below, above = (own["obs"] < own["lower"]).mean(), (own["obs"] > own["upper"]).mean()
    return [below, max(1 - below - above, 0), above]


def ideal_interval_shares(own: pd.DataFrame) -> list[float]:
    """What a calibrated player would get with these bounds: 25, 50 and 25%, but for the ties at 0.

    Nothing falls below a lower bound of 0. An upper bound of 0 is passed only when it rains, which the player's own
    tenths may make rarer than 25%.
    """
    chance_of_rain = 1 - own[TENTHS[0]] / 10
    below = 0.25 * (own["lower"] > 0).mean()
    above = np.where(own["upper"] > 0, 0.25, np.minimum(chance_of_rain, 0.25)).mean()
    return [below, 1 - below - above, above]


def category_shares(own: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Mean probability, and observed frequency."""
    return own[list(TENTHS)].mean().to_numpy() / 10, np.bincount(category_of(own["obs"]), minlength=len(TENTHS)) / len(
        own
    )


def width_error_correlations(own: pd.DataFrame) -> pd.DataFrame:
    """Of the player's widths, and of two baselines, with the error of the interval's middle."""
    error = (own["obs"] - (own["lower"] + own["upper"]) / 2).abs()
    baselines = {"season only": own["season_width"], "QPF only": np.sqrt(own["qpf"])}
    widths = pd.DataFrame({"own": own["upper"] - own["lower"], **baselines, "error": error}).round(9)
    found = {name: widths.corr(name, FEWEST_FOR_A_CORRELATION)["error"] for name in ("pearson", "spearman")}
    return pd.DataFrame(found).drop("error").rename_axis("widths")

"""Score a contest's entries, rank the players, and describe each one's habits (Hamill and Wilks 1995).

``entries`` is a table with a row for each player and case, as ``ScoreBook.entries`` gives it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from qpfexplore.cases.amounts import category_of
from qpfexplore.contest.entries import TENTHS
from qpfexplore.messages import InputError
from qpfexplore.verification.scores.rules import interval_penalty, ranked_probability_score, skill_score

CONSENSUS = "Class consensus"
PERSISTENCE_PLAYER = "Persistence"
MEDALS = {1: "Gold", 2: "Silver", 3: "Bronze"}
MIN_CASES_FOR_CORRELATION = 4
TAIL_SHARE = 0.25
"""The share of observations that should fall on each side of a 50% interval."""
DECIMALS_FOR_TIES = 9
"""Values are rounded to this before they are ranked, so that floating-point noise breaks no tie."""
EXPORTED_COLUMNS = ("name", "number", "automatic", "lower", "upper", *TENTHS, "obs", "persistence")
FORMULA_GUARD = r"^'(?=\s*[=+@-])"
"""The apostrophe that an export puts before a name such as "=Ann", lest a spreadsheet run it as a formula."""


def contest_standings(entries: pd.DataFrame) -> pd.DataFrame:
    """Rank the players of a contest (Hamill and Wilks 1995).

    A skill is (persistence's penalty - own) / (persistence's - perfect). The rank goes by the mean of two skills: that
    of the 50% intervals and that of the ranked probability score.

    Parameters
    ----------
    entries : pandas.DataFrame
        The Contest tab's *All entries (CSV)*, as ``pandas.read_csv`` gives it.

    Returns
    -------
    pandas.DataFrame
        A row for each player, best first. Only those who have answered every case have a ``rank``. Once two people
        play, their mean is the player ``Class consensus``.
    """
    entries = add_consensus(checked(entries))
    return rank_players(add_penalties(entries))


def checked(entries: pd.DataFrame, needed_columns: Sequence[str] = EXPORTED_COLUMNS) -> pd.DataFrame:
    """Check that a table is the app's export of entries, and return it with the names as they were typed."""
    columns = getattr(entries, "columns", ())
    missing_columns = [name for name in needed_columns if name not in columns]
    if missing_columns:
        raise InputError(
            f"the entries lack {', '.join(missing_columns)}; give the table of the Contest tab's All entries (CSV)"
        )
    typed_names = entries["name"].astype(str).str.replace(FORMULA_GUARD, "", regex=True)
    return entries.assign(name=typed_names)


def add_consensus(entries: pd.DataFrame) -> pd.DataFrame:
    """Add a player who enters the mean of the people's bounds and tenths for each case, once two people play."""
    human_entries = entries[entries["automatic"] == 0]
    if human_entries["name"].nunique() < 2:
        return entries
    consensus_name = CONSENSUS
    while (entries["name"] == consensus_name).any():
        consensus_name += "*"
    answer_columns = ["lower", "upper", *TENTHS]
    mean_answers = human_entries.groupby("number")[answer_columns].mean()
    cases = human_entries.drop_duplicates("number").drop(columns=answer_columns)
    consensus_entries = cases.join(mean_answers, on="number").assign(name=consensus_name, automatic=1)
    return pd.concat([entries, consensus_entries], ignore_index=True)


def add_penalties(entries: pd.DataFrame) -> pd.DataFrame:
    """Add each entry's interval penalty and ranked probability score (RPS), and persistence's for the same case.

    Persistence is certain that the latest observation will repeat: its interval has no width, and one category gets all
    its probability. The RPS is multiplied by 100, which makes it a whole number for probabilities in tenths.
    """
    lower, upper, obs, latest_obs = entries[["lower", "upper", "obs", "persistence"]].to_numpy(float).T
    probabilities = entries[list(TENTHS)].to_numpy(float) / 10
    persistence_probabilities = np.eye(len(TENTHS))[category_of(latest_obs)]
    return entries.assign(
        penalty=interval_penalty(lower, upper, obs),
        rps=np.rint(100 * ranked_probability_score(probabilities, obs)),
        persistence_penalty=interval_penalty(latest_obs, latest_obs, obs),
        persistence_rps=100 * ranked_probability_score(persistence_probabilities, obs),
    )


def rank_players(scored_entries: pd.DataFrame) -> pd.DataFrame:
    """Make the leaderboard from entries that have their penalties.

    ``skill`` is the mean of the two skills against persistence. Only those who have answered every case are ranked,
    and only people get medals.
    """
    summaries = {name: _summarise_player(player_entries) for name, player_entries in scored_entries.groupby("name")}
    cases = scored_entries.drop_duplicates("number")
    persistence_entries = cases.assign(penalty=cases["persistence_penalty"], rps=cases["persistence_rps"])
    summaries[PERSISTENCE_PLAYER] = {"automatic": True, **_total_scores(persistence_entries)}

    board = pd.DataFrame.from_dict(summaries, orient="index").rename_axis("name")
    board["skill"] = board[["interval_skill", "rps_skill"]].mean(axis=1)
    # Where persistence is perfect there is no skill against it, and the penalty decides.
    merit = board["skill"].fillna(-board["penalty"])
    merit = merit.where(board["cases"] == len(cases))
    board["rank"] = places_by(merit)
    board["medal"] = places_by(merit.where(~board["automatic"])).map(MEDALS).fillna("")
    return board.sort_values(["rank", "cases", "skill"], ascending=[True, False, False])


def places_by(merit: pd.Series) -> pd.Series:
    """Return each player's place, with 1 for the highest merit. Equals share a place, and NaN gets none."""
    return merit.round(DECIMALS_FOR_TIES).rank(ascending=False, method="min")


def _summarise_player(player_entries: pd.DataFrame) -> dict[str, float]:
    return {"automatic": bool(player_entries["automatic"].iloc[0]), **_total_scores(player_entries)}


def _total_scores(player_entries: pd.DataFrame) -> dict[str, float]:
    """Return a player's number of cases, two skills against persistence, and total interval penalty."""
    return {
        "cases": len(player_entries),
        "interval_skill": skill_score(player_entries["penalty"], player_entries["persistence_penalty"], perfect=1),
        "rps_skill": skill_score(player_entries["rps"], player_entries["persistence_rps"]),
        "penalty": player_entries["penalty"].sum(),
    }


def interval_shares(player_entries: pd.DataFrame) -> list[float]:
    """Return the shares of observations that fell below, within and above a player's intervals."""
    share_below = (player_entries["obs"] < player_entries["lower"]).mean()
    share_above = (player_entries["obs"] > player_entries["upper"]).mean()
    return [share_below, max(1 - share_below - share_above, 0), share_above]


def ideal_interval_shares(player_entries: pd.DataFrame) -> list[float]:
    """Return the shares below, within and above that a calibrated player would get with these bounds.

    They are 25, 50 and 25%, except for ties at 0. Nothing falls below a lower bound of 0. An upper bound of 0 is
    exceeded only when it rains, which the player's own tenths may make rarer than 25%.
    """
    chance_of_rain = 1 - player_entries[TENTHS[0]] / 10
    share_below = TAIL_SHARE * (player_entries["lower"] > 0).mean()
    chance_above = np.where(player_entries["upper"] > 0, TAIL_SHARE, np.minimum(chance_of_rain, TAIL_SHARE))
    share_above = chance_above.mean()
    return [share_below, 1 - share_below - share_above, share_above]


def category_shares(player_entries: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return a player's mean probability for each category, and how often each category was observed."""
    mean_probabilities = player_entries[list(TENTHS)].mean().to_numpy() / 10
    observed_counts = np.bincount(category_of(player_entries["obs"]), minlength=len(TENTHS))
    return mean_probabilities, observed_counts / len(player_entries)


def width_error_correlations(player_entries: pd.DataFrame) -> pd.DataFrame:
    """Correlate a player's widths with the errors of their intervals' middles, to see if they knew the hard days.

    Two baselines that need no such insight get a row each too: widths from the season alone, and from the QPF alone.
    The columns are Pearson's and Spearman's correlations.
    """
    lower = player_entries["lower"]
    upper = player_entries["upper"]
    columns = {
        "own": upper - lower,
        "season only": player_entries["season_width"],
        "QPF only": np.sqrt(player_entries["qpf"]),
        "error": (player_entries["obs"] - (lower + upper) / 2).abs(),
    }
    widths_and_error = pd.DataFrame(columns).round(DECIMALS_FOR_TIES)
    correlations = {
        kind: widths_and_error.corr(kind, MIN_CASES_FOR_CORRELATION)["error"] for kind in ("pearson", "spearman")
    }
    return pd.DataFrame(correlations).drop("error").rename_axis("widths")

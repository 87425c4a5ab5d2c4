"""A tree of strata is grown and edited in a browser, by mouse and by keyboard."""

import json
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest
from builders import sample, station_cases
from playwright.sync_api import expect

import qpfexplore as qx
from qpfexplore.app.shell.state import FIRST_TREE
from qpfexplore.plot.trees import branch_boxes

pytestmark = pytest.mark.slow

CASES = sample(lead=[0])
DESIGNER = "?tab=strata&strata_view=tree"
PICTURE = "Strata · Your tree"


def open_designer(visit, address):
    visitor = visit(address)
    for title in (PICTURE, "Edge", "Where (%)"):
        visitor.figure(title)
    return visitor


def shows(visitor, tree):
    """Wait until the page's address holds the tree, its score is the library's, and its picture is drawn."""
    splits = tree.settings()["splits"]

    def has_tree(address):
        return json.loads(parse_qs(urlsplit(address).query).get("tree", ["{}"])[0]).get("splits") == splits

    visitor.page.wait_for_url(has_tree)
    result = qx.verify(CASES, [tree, "m3"], maps=False, distribution_scores=False)
    difference, _, _ = result.difference(tree.id, "m3")
    score = visitor.page.locator(".tree-score")
    score.get_by_text(f"{result.table()['interval_score'][tree.id]:.3g} mm").first.wait_for()
    score.get_by_text(f"the best of HPC's six here: {difference:.3g}"[:-1]).first.wait_for()
    rows = [branch_boxes(tree)[path].middle for path in tree.paths]
    visitor.shows(PICTURE, "y0", rows)


def click_branch(visitor, tree, path):
    box = branch_boxes(tree)[path]
    visitor.click_map(PICTURE, (box.left + box.right) / 2, box.middle)


def test_a_tree_is_edited_by_mouse(visit, sample_app):
    visitor = open_designer(visit, sample_app + DESIGNER)
    visitor.text("You have tried 0 designs")
    click_branch(visitor, FIRST_TREE, "ny")
    visitor.text("Stratum 2: QPF from 0.25 mm to 2.5 mm")
    stratum = qx.stratum_cases(CASES, FIRST_TREE, "ny")
    visitor.shows("When", "top", 100 * stratum["monthly_share"].values)
    visitor.shows("Cases", "y", stratum["obs"].where(stratum["obs"] > stratum["upper"], drop=True).values)

    visitor.drag("Edge", (np.log10(0.25), 1), (np.log10(1.2), 1))
    expect(visitor.page.get_by_label("Edge on QPF (mm)")).not_to_have_value("0.25")
    edge = float(visitor.page.get_by_label("Edge on QPF (mm)").input_value())
    assert edge == pytest.approx(1.2, abs=0.11)
    tree = FIRST_TREE.divide("n", "qpf", edge)
    shows(visitor, tree)

    click_branch(visitor, tree, "y")
    visitor.text("Stratum 3:")
    visitor.choose("Split on", "season")
    visitor.press("Split")
    shows(visitor, tree.divide("y", "season", ["JJA", "SON"]))
    visitor.text("Click a bar")
    visitor.click_map("Edge", 3, 1)
    shows(visitor, tree.divide("y", "season", ["JJA"]))
    visitor.press("Merge back")
    shows(visitor, tree)
    visitor.text("widened for 3 tries")


def tab_to(visitor, target):
    """Press Tab until the target has the focus."""
    for _ in range(80):
        if target.evaluate("element => element.getRootNode().activeElement === element"):
            return
        visitor.page.keyboard.press("Tab")
    raise AssertionError("the keyboard does not reach it")


def test_a_tree_is_edited_by_keyboard_alone(visit, sample_app):
    visitor = open_designer(visit, sample_app + DESIGNER)
    page, keyboard = visitor.page, visitor.page.keyboard
    tab_to(visitor, page.get_by_label("Stratum", exact=True))
    keyboard.press("ArrowUp")
    visitor.text("Stratum 2:")
    tab_to(visitor, page.get_by_label("Edge on QPF (mm)"))
    keyboard.type("wet\n")
    visitor.text("Not changed: 'wet' is not a number")
    keyboard.press("Control+A")
    keyboard.type("0.5\n")
    tree = FIRST_TREE.divide("n", "qpf", 0.5)
    shows(visitor, tree)

    tab_to(visitor, page.get_by_label("Split on"))
    keyboard.type("lati")
    tab_to(visitor, page.get_by_role("button", name="Split", exact=True))
    keyboard.press("Enter")
    tab_to(visitor, page.get_by_label("Edge on latitude (°)"))
    keyboard.type("35\n")
    shows(visitor, tree.divide("ny", "lat", 35))
    tab_to(visitor, page.get_by_role("button", name="Merge back"))
    keyboard.press("Enter")
    shows(visitor, tree)


def test_a_tree_is_grown_saved_linked_and_kept_as_a_method(visit, sample_app):
    visitor = open_designer(visit, sample_app + DESIGNER)
    visitor.type("Strata, at most", "2")
    visitor.press("Grow it for me")
    tree = qx.grow_strata(sample(), max_strata=2, name="Your tree")
    shows(visitor, tree)
    visitor.press("Suggest a split")
    visitor.text("clearly helps")
    saved = qx.StrataTree.load(visitor.download(visitor.page.get_by_text("Save to a file")))
    assert len(saved.paths) == 3 and saved.splits[0] == tree.splits[0] and saved.id == "My tree"
    visitor.choose("Score against", "Method 4")
    visitor.text("Clearly better than Method 4")
    visitor.press("What bought the gain?")
    visitor.shows("What bought the gain?", "x", qx.gain_steps(CASES, saved)["interval_score"].values)
    visitor.press("Keep as a method")
    visitor.page.wait_for_url("**method=My+tree*")

    other = visit(visitor.page.url.replace("tab=strata", "tab=compare&question=pair&by=stratum"))
    differences = qx.verify(CASES, [saved, "m0"]).difference("My tree", "m0", by="stratum")
    other.shows("Where is My tree better?", "x", differences["difference"].values)


def test_a_tree_splits_on_an_uploaded_predictor(visit, sample_app, tmp_path):
    table = station_cases(days=400).to_dataframe()
    table["CAPE"] = np.random.default_rng(0).uniform(0, 2000, len(table)).round()
    table.to_csv(tmp_path / "gauges.csv")
    visitor = visit(sample_app)
    visitor.choose("Data", "Upload a file…")
    visitor.page.get_by_label("Your file").set_input_files(tmp_path / "gauges.csv")
    visitor.choose("CAPE", "a predictor to keep")
    visitor.text("used, as stated")
    visitor.press("Use this data")
    visitor.figure("Hit rate · Method 4")
    visitor.press("Strata")
    visitor.press("Grow a tree")
    visitor.figure(PICTURE)
    visitor.choose("Split on", "CAPE")
    visitor.press("Split")
    edge = float(visitor.page.get_by_label("Edge on CAPE").input_value())
    assert table["CAPE"].min() < edge < table["CAPE"].max()

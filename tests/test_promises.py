"""What users rely on from release to release. The files in stored/ are synthetic, and are never rewritten."""

import ast
import graphlib
import inspect
import json
import re
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
from builders import station_cases, with_own_predictors
from live_contests import GUESS, Classroom, make_rules

import qpfexplore as qx
from qpfexplore.contest.entries import ContestEntry
from qpfexplore.contest.live.backup import restore_contest
from qpfexplore.contest.live.book import LiveContest
from qpfexplore.contest.live.scoring import live_results
from qpfexplore.contest.score_book import ScoreBook

ROOT = Path(__file__).parents[1]
STORED = ROOT / "tests/stored/v1"
EXPECTED = json.loads((STORED / "expected.json").read_text())
RETURNED = (
    "Verification",
    "Model",
    "Distribution",
    "PointFit",
    "CaseDistributions",
    "MetaGaussianFit",
    "StrataAtPoint",
)
LAYERS = [
    "cases",
    "result_cache",
    "sample",
    "sources",
    "methods",
    "verification",
    "api",
    "contest",
    "plot",
    "app",
    "cli",
]


@pytest.mark.parametrize("method", EXPECTED["upper"])
def test_version_1_cases_and_models_open(method):
    cases = qx.open_cases(STORED / "cases.nc")
    assert float(cases["obs"].sum()) == pytest.approx(EXPECTED["obs_total"])
    upper = qx.open_model(STORED / f"{method}.nc").predict(cases)["upper"]
    assert float(upper.mean()) == pytest.approx(EXPECTED["upper"][method])


@pytest.mark.parametrize("method", EXPECTED["upper"])
def test_a_version_1_model_says_that_it_cannot_flag_cases_and_saves_as_the_present_version(method, tmp_path, caplog):
    cases = qx.open_cases(STORED / "cases.nc")
    qx.open_model(STORED / f"{method}.nc").save(tmp_path / "again.nc")
    assert "Fit it again" in caplog.text
    product = qx.open_model(tmp_path / "again.nc").predict(cases)
    assert float(product["upper"].mean()) == pytest.approx(EXPECTED["upper"][method])
    assert (product["outside_training"] == -1).all()


def test_a_version_1_model_on_logarithms_is_capped_by_its_fit_on_all_cases():
    cases = qx.open_cases(STORED / "cases.nc").isel(time=[0])
    cases["qpf"][:] = 5
    cases["spread"][:] = 1e9
    stored = qx.open_model(STORED / "m3.nc")
    stored.dataset["slope"].loc[{"stratum": "QPF > 0, logarithms"}] = 3
    on_all = qx.open_model(STORED / "m0.nc").predict(cases)["ae_upper"]
    assert stored.predict(cases)["ae_upper"].values == pytest.approx(5 * on_all.values)


def test_a_stored_spatial_model_opens():
    folder = ROOT / "tests/stored/v2"
    product = qx.open_model(folder / "spatial.nc").predict(qx.open_cases(folder / "spatial_cases.nc"))
    expected = json.loads((folder / "spatial.json").read_text())
    assert float(product["upper"].mean()) == pytest.approx(expected["upper"], rel=1e-4)


@pytest.mark.parametrize("method", EXPECTED["upper"])
def test_version_2_models_open(method):
    expected = json.loads((ROOT / "tests/stored/v2/expected.json").read_text())[method]
    product = qx.open_model(ROOT / f"tests/stored/v2/{method}.nc").predict(qx.open_cases(STORED / "cases.nc"))
    assert float(product["upper"].mean()) == pytest.approx(expected["upper"])
    assert (product["outside_training"] == 1).sum() == expected["outside_training"]


@pytest.mark.parametrize("method", ["m4", "blend"])
def test_version_3_models_open_with_their_dry_below_and_their_ensembles_size(method):
    expected = json.loads((ROOT / "tests/stored/v3/expected.json").read_text())[method]
    forecast = qx.open_cases(STORED / "cases.nc").isel(member=[0, 1])
    product = qx.open_model(ROOT / f"tests/stored/v3/{method}.nc").predict(forecast)
    assert float(product["upper"].mean()) == pytest.approx(expected)
    assert product.attrs["dry_below"] == 0.254
    assert "the forecast has 2" in product.attrs["method_warnings"]


@pytest.mark.parametrize("version", ["v1", "v2", "v3"])
def test_an_older_model_orders_members_by_an_ensemble_and_says_what_it_lacks_without_one(version):
    model = qx.open_model(ROOT / f"tests/stored/{version}/blend.nc")
    forecast = qx.open_cases(STORED / "cases.nc")
    assert model.predict(forecast, members=4)["members"].notnull().all()
    with pytest.raises(qx.InputError, match=r"keeps no past dates .* fit it again"):
        model.predict(forecast.drop_vars("members"), members=4)


def test_a_version_4_model_opens_with_its_past_dates():
    expected = json.loads((ROOT / "tests/stored/v4/expected.json").read_text())
    forecast = qx.open_cases(STORED / "cases.nc").drop_vars("members")
    product = qx.open_model(ROOT / "tests/stored/v4/csgd.nc").predict(forecast, members=7, newest=True)
    assert float(product["upper"].mean()) == pytest.approx(expected["upper"], rel=1e-5)
    assert product["members"].sum(["time", "lead", "station"]).values == pytest.approx(expected["totals"], rel=1e-5)


def test_a_version_1_design_opens():
    expected = qx.Stratification("Stored", edges=[2, 8], units="mm", cumulative=False, transform="sqrt", radius_km=150)
    assert qx.Stratification.load(STORED / "design.json") == expected


def test_a_version_2_design_and_a_model_of_its_tree_open():
    tree = qx.StrataTree.load(ROOT / "tests/stored/v2/design.json")
    expected = json.loads((ROOT / "tests/stored/v3/tree.json").read_text())
    assert tree.rules()["summary"].tolist() == expected["rules"]
    model = qx.open_model(ROOT / "tests/stored/v3/tree.nc")
    product = model.predict(with_own_predictors(qx.open_cases(STORED / "cases.nc")))
    assert model.method == tree and float(product["upper"].mean()) == pytest.approx(expected["upper"], rel=1e-5)


def test_a_version_1_score_book_opens(tmp_path):
    book = ScoreBook(Path(shutil.copy(STORED / "score_book.db", tmp_path)))
    seat = book.seat(EXPECTED["contest"], EXPECTED["player_key"])
    assert book.entries(seat).set_index("name").loc["Player 1", ["upper", "tenths_1"]].tolist() == [2.5, 5]
    assert book.next_question(seat).number == 2


def stored_rows(path):
    """Return a score book's format, and the rows of each of its tables."""
    with closing(sqlite3.connect(path)) as database:
        names = [name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        rows = {name: database.execute(f"SELECT * FROM {name}").fetchall() for name in names}
        return database.execute("PRAGMA user_version").fetchone()[0], rows


def test_a_version_1_score_book_is_read_as_it_is_and_migrates_whole_when_first_written_to(tmp_path):
    book = ScoreBook(Path(shutil.copy(STORED / "score_book.db", tmp_path)))
    seat = book.seat(EXPECTED["contest"], EXPECTED["player_key"])
    entries = book.entries(seat)
    with pytest.raises(qx.InputError, match="final"):  # A write that fails takes its migration back with it.
        book.enter(seat, 1, ContestEntry(0, 1, (10, 0, 0, 0, 0, 0)))
    assert book.path.read_bytes() == (STORED / "score_book.db").read_bytes()
    _, old_rows = stored_rows(book.path)

    room = Classroom(book.path, make_rules(), is_rehearsal=True)
    room.seat("Ann").enter(room.rules.days[0], GUESS)
    version, new_rows = stored_rows(book.path)
    assert version == 2
    for table, rows in old_rows.items():
        assert rows and new_rows[table][: len(rows)] == rows
    assert book.seat(EXPECTED["contest"], EXPECTED["player_key"]) == seat and book.entries(seat).equals(entries)
    book.enter(seat, 2, ContestEntry(0, 1, (10, 0, 0, 0, 0, 0)))
    assert book.entries(seat)["number"].max() == 2


@pytest.mark.parametrize("stored", ["v2/score_book.db", "v1/live_contest.json"])
def test_a_stored_live_contest_opens_with_figure_1s_week(stored, tmp_path):
    content = (STORED.parent / stored).read_bytes()
    book = ScoreBook(tmp_path / "book.sqlite")
    if stored.endswith(".json"):
        restore_contest(book.path, content)
    else:
        book.path.write_bytes(content)
    links = json.loads((STORED / "live_contest_links.json").read_text())
    assert book.seat(links["contest"], links["teacher"]).is_teacher
    results = live_results(LiveContest(book.path, book.seat(links["contest"], links["Hockey Puck"])))
    for entries in (results.scored, pd.read_csv(STORED / "live_entries.csv")):
        board = qx.live_standings(entries)
        assert board.at["Hockey Puck", "term_skill"] == pytest.approx(0.705, abs=5e-4) and len(board) == 6
    assert results.corrections["earlier_value"].tolist() == [35] and len(results.record) == 89


def test_the_module_paths_that_the_manual_has_named_still_import():
    from qpfexplore.cases import read
    from qpfexplore.cases.read import open_cases, source_names
    from qpfexplore.methods.distribution import DistributionMethod

    assert (source_names, open_cases, DistributionMethod) == (qx.source_names, qx.open_cases, qx.DistributionMethod)
    assert {"qpf", "obs"} <= set(source_names(STORED / "cases.nc"))
    assert not hasattr(read, "verify")


def test_every_public_name_is_documented():
    api_page = (ROOT / "docs/api.md").read_text()
    notebooks_page = (ROOT / "docs/notebooks.md").read_text()
    assert [name for name in qx.__all__ if f"{name}`" not in api_page] == []
    assert [name for name in qx.__all__ if not getattr(qx, name).__doc__] == []
    assert [name for name in qx.plot.__all__ if f"{name}`" not in notebooks_page] == []


def public_callables():
    """Return, by name, the functions, the classes that users make, and the members that the manual lists."""
    found = {name: getattr(qx, name) for name in qx.__all__ if name not in (*RETURNED, "InputError")}
    found |= {f"plot.{name}": getattr(qx.plot, name) for name in qx.plot.__all__}
    for name in (*RETURNED, "Stratification", "StrataTree"):
        row = re.search(rf"(?m)^\| `{name}` \|(.*)", (ROOT / "docs/api.md").read_text())[1]
        for member_name in re.findall(r"`(\w+)`", row):
            member = getattr(getattr(qx, name), member_name, None)
            if inspect.isfunction(member):
                found[f"{name}.{member_name}"] = member
    return found


@pytest.mark.parametrize("name", public_callables())
def test_a_docstring_explains_every_argument_and_what_returns(name):
    public = public_callables()[name]
    text = inspect.getdoc(public)
    signature = inspect.signature(public)
    _, _, parameters_section = text.partition("Parameters\n----------\n")
    headings = re.findall(r"(?m)^([\w*, ]+?)(?: : .*)?\n    \S", parameters_section)
    explained = {each.strip(" *") for heading in headings for each in heading.split(",")}
    assert set(signature.parameters) - {"self"} <= explained
    assert inspect.isclass(public) or signature.return_annotation == "None" or "Returns\n-------\n" in text
    assert not re.search(r"(?m)^ *\{\w+\}$", text)


def test_importing_loads_no_plotting_library_until_plot_is_used():
    loaded = "print([name for name in ('holoviews', 'bokeh', 'matplotlib', 'panel') if name in sys.modules][:1])"
    script = f"import sys, qpfexplore as qx; {loaded}; qx.plot.scatter; {loaded}"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["[]", "['holoviews']"]


def test_only_the_bridge_reaches_into_bokeh():
    package = ROOT / "src/qpfexplore"
    reaching = re.compile(
        r"(?m)^\s*(from|import) (bokeh|panel\.\w+)|\._comms|session_context|add_(timeout|periodic|next_tick)_callback"
    )
    folders = {file.parent for file in package.rglob("*.py") if reaching.search(file.read_text())}
    assert folders == {package / "app/bridge"}


def test_the_manuals_new_method_works():
    names = {"__name__": "builtins"}
    page = (ROOT / "docs/own-methods.md").read_text()
    first_example = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    exec(first_example, names)
    result = qx.verify(station_cases(days=400), methods=names["PastErrors"]())
    assert 0.9 < result.table()["hit_rate"].item() < 1


def from_imports(file):
    """Return each ``from ... import ...`` statement in the file, including those inside functions."""
    return [node for node in ast.walk(ast.parse(file.read_text())) if isinstance(node, ast.ImportFrom)]


def module_name(file):
    parts = file.relative_to(ROOT / "src").with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


def test_no_modules_import_each_other_in_a_circle():
    files = {module_name(file): file for file in (ROOT / "src/qpfexplore").rglob("*.py")}
    needs = {name: set() for name in files}
    for name, file in files.items():
        for statement in from_imports(file):
            for imported in statement.names:
                submodule = f"{statement.module}.{imported.name}"
                if submodule in files:
                    needs[name].add(submodule)
                elif statement.module in files:
                    needs[name].add(statement.module)
    in_order = list(graphlib.TopologicalSorter(needs).static_order())  # a circle raises CycleError
    assert len(in_order) > 200


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_only_downwards(layer):
    package = ROOT / "src/qpfexplore"
    higher_layers = LAYERS[LAYERS.index(layer) + 1 :]
    above = tuple(f"qpfexplore.{name}" for name in higher_layers)
    files = [*package.glob(f"{layer}/**/*.py"), *package.glob(f"{layer}.py")]
    imports = [node for file in files for node in from_imports(file)]
    assert imports
    assert [node.module for node in imports if node.module.startswith(above)] == []

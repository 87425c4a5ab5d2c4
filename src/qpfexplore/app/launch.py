"""The ways to start the app: its own server, ``panel serve`` and a notebook.

``own_data`` is the data that the user started the app with, or None if they named none.
"""

from __future__ import annotations

import functools
import gc
from os import PathLike
from pathlib import Path

import holoviews as hv
import panel as pn
import xarray as xr

from qpfexplore.app.bridge import connection
from qpfexplore.app.bridge.garbage import collect_garbage_when_quiet
from qpfexplore.app.bridge.hosts import refuse_other_names
from qpfexplore.app.bridge.page import served_document
from qpfexplore.app.bridge.processes import mend_rebuilt_session
from qpfexplore.app.bridge.quick_models import paint_without_style_lookups, skip_checks_of_each_page, use_quick_models
from qpfexplore.app.dashboard import Dashboard, DataOnOffer
from qpfexplore.app.shell.pictures import shared_picture
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.view import Choices
from qpfexplore.app.shell.worker import THREADS
from qpfexplore.app.shell.workspace import Workspace, opening_call
from qpfexplore.app.tabs.explore import FIRST_DRAW_FUNCTIONS
from qpfexplore.jobs import answering_a_visitor
from qpfexplore.messages import InputError, tell
from qpfexplore.methods.registry import MethodsLike
from qpfexplore.notebook import in_notebook
from qpfexplore.parallel import keep_blas_to_one_thread
from qpfexplore.sources.bundled import innsbruck_installed, open_innsbruck, open_sample
from qpfexplore.sources.decode.geojson import RegionsLike
from qpfexplore.sources.opening import as_cases, open_cases

hv.Store.set_current_backend("bokeh")


def make_dashboard(
    cases: xr.Dataset | str | PathLike[str] | None, methods: MethodsLike = None, regions: RegionsLike = None
) -> Dashboard:
    """Do the work of ``qx.dashboard``, for a notebook or a user's own served script."""
    if not served_document() and in_notebook():
        # With its scripts inline, the notebook asks nothing of another host.
        pn.extension(inline=True)
    return _make_page(_open_own_data(cases, methods, regions))


def whole_page_for(own_data: Workspace | None) -> Dashboard:
    """Make a visitor's page for a server that has nothing but our app, which allows some further speed-ups."""
    document = served_document()
    if document:
        paint_without_style_lookups(document)
        collect_garbage_when_quiet()
    return _make_page(own_data)


def serve(own_data: Workspace | None, *, port: int, address: str, origins: list[str], show: bool) -> None:
    """Run the app's own server until it is stopped. ``origins`` are further names that visitors may reach it by."""
    # This searches the loaded libraries, which is safest before any thread loads another.
    keep_blas_to_one_thread()
    _start_drawing_first_view(own_data or _sample_workspace())
    skip_checks_of_each_page()
    # The garbage collector would otherwise walk all the libraries, again and again, while visitors wait.
    gc.freeze()
    try:
        server = pn.serve(
            {"/": lambda: whole_page_for(own_data)},
            port=port,
            address=address,
            websocket_origin=_websocket_origins(address, port, origins),
            title="qpfexplore",
            show=show,
            start=False,
            verbose=False,
        )
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot listen on {address}:{port} ({error}); choose another --port") from None
    refuse_other_names(server, address, origins)
    server.start()
    host = address
    if address == "127.0.0.1":
        host = "localhost"
    tell(f"qpfexplore is at http://{host}:{server.port}/ (Ctrl-C stops it)")
    server.io_loop.start()


def _start_drawing_first_view(workspace: Workspace) -> None:
    """Draw the opening pictures on threads while the browser starts. On a first run, that also compiles the kernels."""
    state = State(workspace)
    state.go_to_first_view()
    for draw in FIRST_DRAW_FUNCTIONS:
        THREADS.submit(shared_picture, draw, Choices.from_state(state))


def _websocket_origins(address: str, port: int, other_origins: list[str]) -> list[str] | None:
    """List the origins whose pages may connect. With port 0 the port is not known yet, so that is left to Bokeh."""
    if not port:
        return None
    distinct_hosts = dict.fromkeys(["localhost", "127.0.0.1", address])
    local_origins = [f"{host}:{port}" for host in distinct_hosts]
    return [*local_origins, *other_origins]


def _make_page(own_data: Workspace | None) -> Dashboard:
    """Make the page for the visitor who has just come, with the choices in their link."""
    query = {name: values[0].decode(errors="replace") for name, values in pn.state.session_args.items()}
    if served_document():
        use_quick_models()
        keep_blas_to_one_thread()
    mend_rebuilt_session()
    connection.watch_connection()
    with answering_a_visitor():
        datasets = {**_data_on_offer(own_data), **connection.inherit_upload(query)}
        dashboard = Dashboard(datasets, query)
    if connection.upload_was_lost(query):
        dashboard.status.warn("lost upload", connection.UPLOAD_LOST)
    return dashboard


def _data_on_offer(own_data: Workspace | None) -> DataOnOffer:
    """List the user's data and then the bundled datasets, which are opened only when a visitor chooses them."""
    datasets: dict = {}
    if own_data:
        datasets["own"] = (own_data.title, lambda: own_data)
    datasets["sample"] = ("Synthetic sample", _sample_workspace)
    if innsbruck_installed():
        datasets["innsbruck"] = ("Innsbruck (real)", _innsbruck_workspace)
    return datasets


def _open_own_data(
    cases: xr.Dataset | str | PathLike[str] | None, methods: MethodsLike, regions: RegionsLike
) -> Workspace | None:
    """Make a workspace of the arguments of ``qx.dashboard``, or return None if there are none."""
    if isinstance(cases, xr.Dataset):
        # This is a copy, since the user may go on to change the cases while the app is open.
        return Workspace(as_cases(cases).copy(deep=True), own=methods, regions=regions)
    is_data_alone = methods is None and regions is None
    if cases is None:
        if is_data_alone:
            return None
        return Workspace(open_sample(), "qx.open_sample()", own=methods, regions=regions)
    if is_data_alone and served_document():
        return _file_workspace(Path(cases))
    return Workspace(open_cases(cases), opening_call([cases], {}), own=methods, regions=regions)


@functools.cache
def _sample_workspace() -> Workspace:
    return Workspace(open_sample(), "qx.open_sample()")


@functools.cache
def _innsbruck_workspace() -> Workspace:
    return Workspace(open_innsbruck(), "qx.open_innsbruck()")


@functools.lru_cache(maxsize=4)
def _file_workspace(path: Path) -> Workspace:
    """Open a file once for all visitors, although a served script runs again for each of them."""
    return Workspace(open_cases(path), opening_call([path], {}))

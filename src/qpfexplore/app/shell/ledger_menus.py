"""Show the ledger of an upload, with a menu to correct each of its rows.

The ledger has a row for each name in a file, such as a column, and says what *role* it was taken for, such as the QPF.
A row's ``given_as`` says which file it is of: "" for the forecasts, and "obs" for observations that are kept apart.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn
import param

from qpfexplore.app.bridge.controls import column, parameter_widget, row, text_pane
from qpfexplore.markup import tag
from qpfexplore.messages import join_shortened
from qpfexplore.sources.understand.keeping import KEPT
from qpfexplore.sources.understand.ledger import BESIDE_THE_POINT, UNEXPLAINED, USED, RowGroup, grouped_rows

Corrections = dict[tuple[str, str], str]
"""The roles that the visitor chose, by ``given_as`` and name."""
LedgerRows = list[dict[str, str]]

# These three are choices in a menu, beside KEPT and the reader's own roles.
AS_FOUND = ""
IGNORED = "ignore"
QPF_PART = "part"

MAX_MENUS = 48
MAX_MENUS_FOR_ONE_ROLE = 6
"""If more names than this have one role, such as fifty members, they share a menu."""
MAX_LABEL_LENGTH = 60

_TIME_ROLES = {"time": "start time", "valid_time": "valid time", "lead": "lead time"}
_PLACE_ROLES = {"station": "station", "lat": "latitude", "lon": "longitude"}
_FORECAST_ROLES = {
    **_TIME_ROLES,
    **_PLACE_ROLES,
    "qpf": "QPF",
    QPF_PART: "a part of the QPF",
    "obs": "observation",
    "members": "members",
    "member": "member label",
    "spread": "spread",
    "ensemble_mean": "ensemble mean",
    "units": "units",
    KEPT: "a predictor to keep",
    IGNORED: BESIDE_THE_POINT,
}
"""The roles in a menu of the forecasts' file, with their labels."""
_OBSERVATION_ROLES = {**_PLACE_ROLES, "time": "time", "obs": "observation", "units": "units", IGNORED: BESIDE_THE_POINT}
_NAME_SEPARATORS = {"members": ",", QPF_PART: "+"}
"""The roles that several names can share, and how ``open_cases`` wants those names joined."""


def corrections_as_options(corrections: Corrections) -> tuple[dict[str, str], list[str]]:
    """Turn corrections into the ``variables`` and the ``ignore`` of ``open_cases``."""
    names_by_role: dict[tuple[str, str], list[str]] = {}
    for (given_as, name), role in corrections.items():
        names_by_role.setdefault((given_as, role), []).append(name)

    variables = {}
    ignored_names = []
    for (given_as, role), names in names_by_role.items():
        prefix = f"{given_as}." if given_as else ""
        if role == IGNORED:
            ignored_names += [prefix + name for name in names]
        elif role != KEPT:
            separator = _NAME_SEPARATORS.get(role, "")
            variables[prefix + _role_for_reader(role)] = separator.join(names)
    return variables, ignored_names


def names_to_keep(corrections: Corrections) -> list[str]:
    """Turn corrections into the ``keep`` of ``open_cases``."""
    return [name for (_, name), role in corrections.items() if role == KEPT]


def add_correction(
    corrections: Corrections, ledger_rows: LedgerRows, given_as: str, names: list[str], role: str
) -> Corrections:
    """Return the corrections after the visitor has chosen a role for some names.

    A further member, or part of the QPF, joins those that were found. Any number of names may be kept or ignored.
    Any other role moves to the new name.
    """
    updated = dict(corrections)
    for name in names:
        updated.pop((given_as, name), None)
    if role == AS_FOUND:
        return updated

    if role in _NAME_SEPARATORS:
        for name in _names_used_for(_role_for_reader(role), ledger_rows, given_as):
            updated[given_as, name] = role
    elif role not in (IGNORED, KEPT):
        displaced_roles = [role]
        if role == "qpf":
            displaced_roles.append(QPF_PART)
        for (other_given_as, other_name), other_role in list(updated.items()):
            if other_given_as == given_as and other_role in displaced_roles:
                del updated[given_as, other_name]
    for name in names:
        updated[given_as, name] = role
    return updated


def _role_for_reader(role: str) -> str:
    """Translate a menu's role. To the reader, the parts of a QPF are a QPF with several names."""
    if role == QPF_PART:
        return "qpf"
    return role


def _names_used_for(role: str, ledger_rows: LedgerRows, given_as: str) -> list[str]:
    return [
        ledger_row["name"]
        for ledger_row in ledger_rows
        if ledger_row["given_as"] == given_as and ledger_row["state"] == USED and ledger_row["taken_for"] == role
    ]


class _MenuChoice(param.Parameterized):
    """The parameter behind one menu."""

    role = param.Selector()


class LedgerMenus:
    """The menus of an upload's files. ``on_change`` gets all the corrections after each choice."""

    def __init__(self, on_change: Callable[[Corrections], None]) -> None:
        self.view = column(css_classes=["ledger"])
        self._on_change = on_change
        self._ledger_rows: LedgerRows = []
        self._corrections: Corrections = {}

    def show(self, ledger_rows: LedgerRows, corrections: Corrections) -> None:
        """Replace the menus with those of a new reading, which followed these corrections."""
        self._ledger_rows = ledger_rows
        self._corrections = corrections
        rows_by_file: dict[str, LedgerRows] = {}
        for ledger_row in ledger_rows:
            rows_by_file.setdefault(ledger_row["given_as"], []).append(ledger_row)
        parts = []
        for given_as, file_rows in rows_by_file.items():
            parts += self._lay_out_file(given_as, file_rows)
        self.view[:] = parts

    def _lay_out_file(self, given_as: str, file_rows: LedgerRows) -> list[pn.viewable.Viewable]:
        """Return one file's heading and menus, and a line for the names that get no menu."""
        groups = _group_for_menus(file_rows)
        # A GRIB message says itself what it is, so there is nothing to correct.
        is_grib = file_rows[0]["kind"] == "field"
        menu_count = 0 if is_grib else MAX_MENUS
        heading = text_pane(tag("h3", f"What {file_rows[0]['file']} holds"))
        menus = [self._make_menu(given_as, group) for group in groups[:menu_count]]
        parts = [heading, row(*menus)]
        without_menus = [f"{join_shortened(group.names)} ({_describe_use(group)})" for group in groups[menu_count:]]
        if without_menus:
            parts.append(text_pane(tag("p", "; ".join(without_menus), kind="caption")))
        return parts

    def _make_menu(self, given_as: str, group: RowGroup) -> pn.Column:
        """Make the menu for a name or a group of names, with the reason for its role beneath."""
        stated_role = self._corrections.get((given_as, group.names[0]), AS_FOUND)
        choice = _MenuChoice()
        choice.param.role.objects = _menu_options(given_as, group, stated_role)
        choice.role = stated_role
        choice.param.watch(partial(self._report_choice, given_as, group.names), "role")

        label = group.names[0]
        if len(group.names) > 1:
            label = f"{group.names[0]} to {group.names[-1]} ({len(group.names)})"
        css_class = "fails" if group.state == UNEXPLAINED else ""
        reason = tag("span", _describe_use(group), kind=css_class)
        return column(
            parameter_widget(choice.param.role, label=label[:MAX_LABEL_LENGTH], width=150),
            text_pane(tag("p", reason, kind="caption"), margin=(0, 6, 2, 7)),
            width=162,
            sizing_mode=None,
        )

    def _report_choice(self, given_as: str, names: list[str], event: Any) -> None:
        self._on_change(add_correction(self._corrections, self._ledger_rows, given_as, names, event.new))


def _menu_options(given_as: str, group: RowGroup, stated_role: str) -> dict[str, str]:
    """Return a menu's roles by their labels. The first leaves the role to the reader, and says what that found."""
    role_labels = _FORECAST_ROLES
    if given_as == "obs":
        role_labels = _OBSERVATION_ROLES

    if stated_role != AS_FOUND:
        first_label = "(find it)"
    elif group.taken_for in role_labels:
        first_label = role_labels[group.taken_for]
    elif group.state == USED:
        first_label = group.taken_for
    else:
        first_label = group.state
    options = {first_label: AS_FOUND} | {label: role for role, label in role_labels.items() if label != first_label}

    if len(group.names) > 1:
        roles_for_several = (AS_FOUND, IGNORED, "members", stated_role)
        return {label: role for label, role in options.items() if role in roles_for_several}
    return options


def _group_for_menus(file_rows: LedgerRows) -> list[RowGroup]:
    """Return a group of names for each menu. What is used comes first, and then what is unexplained."""
    groups = []
    for group in grouped_rows(file_rows):
        if group.state == USED and len(group.names) > MAX_MENUS_FOR_ONE_ROLE:
            groups.append(group)
        else:
            groups += [RowGroup([name], group.state, group.taken_for, group.evidence) for name in group.names]
    order = (USED, UNEXPLAINED, BESIDE_THE_POINT)
    return sorted(groups, key=lambda group: order.index(group.state))


def _describe_use(group: RowGroup) -> str:
    if group.state == USED:
        return f"used, {group.evidence_in_words}"
    return group.explanation or "not used"

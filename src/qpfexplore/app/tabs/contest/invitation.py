"""The teacher's means of letting players in: the QR code to join by, and a new link for one who has lost theirs."""

from __future__ import annotations

from html import escape
from urllib.parse import urlsplit

import panel as pn
import segno

from qpfexplore.app.bridge.controls import button, column, row, text_pane, widget_options
from qpfexplore.contest.score_book import ScoreBook
from qpfexplore.contest.seats import Seat
from qpfexplore.markup import Html, key_numbers, tag
from qpfexplore.messages import InputError

LOOPBACK_WARNING = "Phones cannot reach this address. Serve with --address, and open this page by the machine's name."
NOBODY = ""


class Invitation:
    """What a teacher puts on the projector: the QR code and the link that players join by, and how many have."""

    def __init__(self, book: ScoreBook, seat: Seat) -> None:
        self._book = book
        self._seat = seat
        self._player_count = text_pane(css_classes=["joined"])
        link = contest_link(seat.contest_id)
        advice = []
        if urlsplit(link).hostname in ("localhost", "127.0.0.1", "::1"):
            advice.append(tag("p", LOOPBACK_WARNING, kind="warning"))
        secrecy = "Bookmark this page, and keep its address off the screen: it is the key to the teacher's seat."
        advice.append(tag("p", secrecy, kind="caption"))
        self.view = column(
            text_pane(_scannable(link, "Scan, or join at "), css_classes=["invitation"]),
            self._player_count,
            text_pane(tag("div", *advice)),
            flex=1,
            least_width=280,
        )
        self.refresh()

    def refresh(self) -> None:
        self._player_count.object = key_numbers(("Players so far:", str(len(self._book.people(self._seat))), ""))


class LostLinks:
    """Gives a player their seat back. The score book keeps no key that it could show, so it makes a new one."""

    def __init__(self, book: ScoreBook, seat: Seat) -> None:
        self._book = book
        self._seat = seat
        self._player_menu = pn.widgets.Select(label="Who has lost their link?", **widget_options(width=200))
        self._player_menu.param.watch(lambda _: self._show_link(""), "value")
        self._link = text_pane(css_classes=["new-link"], max_width=320)
        self._hide_button = button("Hide it", lambda: self._show_link(""), width=90, visible=False)
        make_link = button("Make a new link", self._make_link, width=130, align="end")
        self.view = column(row(self._player_menu, make_link), self._link, self._hide_button)
        self.refresh()

    def refresh(self) -> None:
        self._player_menu.options = [NOBODY, *self._book.people(self._seat)]

    def _make_link(self) -> None:
        name = self._player_menu.value
        try:
            key = self._book.replace_key(self._seat, name)
        except InputError as error:
            self._show_link(tag("p", f"No link was made: {error}.", kind="warning"))
        else:
            words = f"For {name} alone, so keep it off the projector. Their entries are kept; their old link is void. "
            self._show_link(_scannable(contest_link(self._seat.contest_id, key), words))

    def _show_link(self, content: str) -> None:
        self._link.object = content
        self._hide_button.visible = bool(content)


def contest_link(contest_id: str, key: str = "") -> str:
    """Return this page's address with the contest's id, and with this key in place of the visitor's own."""
    page_address = ""
    if pn.state.location:
        page_address = pn.state.location.href.partition("?")[0]
    link = f"{page_address}?tab=contest&contest={contest_id}"
    if key:
        link += f"&key={key}"
    return link


def _scannable(link: str, words: str) -> Html:
    """Show a link as a QR code, and beneath that in full, after some words."""
    qr_code = segno.make(link, micro=False).svg_inline(omitsize=True, light="white", border=3, title="Scan to join")
    anchor = Html(f'<a href="{escape(link)}" target="_blank">{escape(link)}</a>')
    return tag("div", Html(qr_code), tag("p", words, anchor), kind="qr")

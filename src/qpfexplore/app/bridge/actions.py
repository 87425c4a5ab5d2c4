"""Buttons inside plain HTML. One listener serves a whole page, where a widget for each would slow its opening."""

from __future__ import annotations

import base64
import secrets
from collections.abc import Callable
from concurrent.futures import Executor, Future
from html import escape
from typing import ClassVar, Protocol
from weakref import WeakValueDictionary

import param
from panel.reactive import ReactiveHTML

from qpfexplore.app.bridge.page import on_page, served_document
from qpfexplore.markup import Html

File = tuple[str, Callable[[], bytes]]
"""Its name, and how to make its content."""


class Actor(Protocol):
    def act(self, verb: str) -> File | None: ...


_ACTORS: WeakValueDictionary[str, Actor] = WeakValueDictionary()


def enrol(actor: Actor) -> str:
    """A token that only the actor's own page is told, so that no visitor reaches another's."""
    _ACTORS[token := secrets.token_hex(12)] = actor
    return token


def action_attributes(token: str, verb: str) -> str:
    """A click on an element with these reaches the actor."""
    return f'data-token="{token}" data-verb="{escape(verb)}"'


def action(token: str, verb: str, label: str, kind: str = "link", hint: str = "") -> Html:
    about = f' title="{escape(hint)}"' if hint else ""
    return Html(f'<button class="{kind}" {action_attributes(token, verb)}{about}>{escape(label)}</button>')


class Listener(ReactiveHTML):
    """It hears the clicks within its parent."""

    request = param.Dict(default={})
    file = param.Dict(default={})

    _template = '<div id="box"></div>'
    _scripts: ClassVar = {
        "render": """
            if (state.listening) return;
            state.listening = true;
            view.parent.el.addEventListener("click", (event) => {
                const button = event.composedPath().find((node) => node.dataset?.verb);
                if (button) data.request = {token: button.dataset.token, verb: button.dataset.verb, at: Date.now()};
            });
            // Without this, a phone lays the page out as a desktop's and shrinks it.
            if (!document.querySelector("meta[name=viewport]")) {
                const content = "width=device-width, initial-scale=1";
                document.head.append(Object.assign(document.createElement("meta"), {name: "viewport", content}));
            }
        """,
        "file": """
            if (!data.file.name) return;
            const bytes = Uint8Array.from(atob(data.file.content), (letter) => letter.charCodeAt(0));
            const href = URL.createObjectURL(new Blob([bytes]));
            Object.assign(document.createElement("a"), {href, download: data.file.name}).click();
            setTimeout(() => URL.revokeObjectURL(href), 60000);
        """,
    }


def listener(threads: Executor, on_news: Callable[[str | Exception | None], None]) -> Listener:
    """``on_news`` is told that a file is being made, and then that it is done or has failed."""
    component, document = Listener(width=0, height=0, margin=0), served_document()

    def send(name: str, made: Future) -> None:
        error = made.exception()
        on_news(error if isinstance(error, Exception) else None)
        if error is None:
            component.file = {
                "name": name,
                "content": base64.b64encode(made.result()).decode(),
                "turn": secrets.token_hex(4),
            }

    def heard(event: param.parameterized.Event) -> None:
        actor = _ACTORS.get(str(event.new.get("token")))
        if file := actor and actor.act(str(event.new.get("verb"))):
            on_news(file[0])
            making = threads.submit(file[1])
            if document is None:
                send(file[0], making)
            else:
                making.add_done_callback(lambda made: on_page(document, lambda: send(file[0], made)))

    component.param.watch(heard, "request")
    return component

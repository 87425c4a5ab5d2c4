"""A file chooser that sends in pieces, and refuses a file that is too large before any of it is sent."""

from __future__ import annotations

import base64
import re
import tempfile
from pathlib import Path
from typing import ClassVar

import param
from panel.reactive import ReactiveHTML

MAX_UPLOAD_BYTES = 200 * 10**6
PIECE_BYTES = 2**21


class FilePicker(ReactiveHTML):
    """The browser sets ``piece``; the server answers by setting ``wanted`` to the offset of the next one."""

    piece = param.Dict(default={})
    wanted = param.Dict(default={})
    _template = '<label>Your file <input id="file" type="file" onchange="${script(\'start\')}"></input></label>'
    _scripts: ClassVar = {
        "start": """
            state.file = file.files[0];
            if (state.file) data.piece = {name: state.file.name, size: state.file.size, chosen: Date.now()};
        """,
        "wanted": f"""
            const offset = data.wanted.offset, reader = new FileReader();
            reader.onload = () => {{ data.piece = {{offset, content: reader.result.split(",").pop()}}; }};
            reader.readAsDataURL(state.file.slice(offset, offset + {PIECE_BYTES}));
        """,
    }


class Receiver(param.Parameterized):
    """Keeps one visitor's upload in a folder of its own, which goes when the visitor does."""

    path = param.Parameter(doc="Set when the whole file has arrived.")
    news = param.String()

    def __init__(self, picker: FilePicker) -> None:
        super().__init__()
        self._picker, self._size, self._turn = picker, 0, 0
        self._arriving: Path | None = None
        picker.param.watch(lambda event: self._take(event.new), "piece")

    def _take(self, piece: dict) -> None:
        if "name" in piece:
            self._begin(str(piece["name"]), int(piece["size"]))
        elif self._arriving and piece.get("offset") == self._arriving.stat().st_size:
            with self._arriving.open("ab") as file:
                file.write(base64.b64decode(piece["content"])[: self._size - piece["offset"]])
        if self._arriving is None:
            return
        received, self._turn = self._arriving.stat().st_size, self._turn + 1
        if received < self._size:
            self.news = f"Uploading: {received / self._size:.0%}"
            self._picker.wanted = {"offset": received, "turn": self._turn}
        else:
            whole, self._arriving = self._arriving, None
            self.param.update(path=whole, news="")

    def _begin(self, name: str, size: int) -> None:
        self._arriving, self.path = None, None
        if size > MAX_UPLOAD_BYTES:
            self.news = (
                f"{name} has {size / 1e6:,.0f} MB, over the limit of {MAX_UPLOAD_BYTES / 1e6:,.0f} MB. "
                "Gzip it, or open it on your own machine with: qpfexplore serve FILE"
            )
            return
        # The visitor's name for the file is only a label, and never leads out of the folder.
        self._folder, self._size = tempfile.TemporaryDirectory(prefix="qpfexplore-"), size
        self._arriving = Path(self._folder.name) / (re.sub(r"[^\w .()-]", "_", name)[-60:].strip(". ") or "upload")
        self._arriving.touch()

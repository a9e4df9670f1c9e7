"""A bokeh model inside a widget, kept up to date with few messages."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock
from typing import Any

from bokeh.core.json_encoder import serialize_json
from bokeh.core.serialization import Serializer
from bokeh.models import LayoutDOM
from jupyter_bokeh import BokehModel


class Link(BokehModel):
    """A `BokehModel` that sends a whole redraw as one patch.

    One patch per property would flicker, and a drag would pass Jupyter's limit on messages. The
    browser starts each view from the model as it first was, so a new view is sent all changes.
    """

    def __init__(self, model: LayoutDOM) -> None:
        self._changes: dict[tuple[str, str], Any] = {}
        self._unsent: dict[tuple[str, str], Any] = {}
        self._lock = RLock()
        super().__init__(model, layout={"width": "100%", "margin": "0"})
        self._document.on_event("document_ready", lambda event: self._send_patch(self._changes))

    def close(self) -> None:
        """Close it once. `BokehModel` fails if garbage collection closes it a second time."""
        if self.comm is not None:
            super().close()

    def _document_patched(self, event: Any) -> None:
        if event.setter is not self:
            with self._lock:
                key = event.model.id, event.attr
                self._changes[key] = self._unsent[key] = event

    @contextmanager
    def together(self) -> Iterator[None]:
        """Send the changes that the block makes to the model."""
        with self._lock:
            yield
            self._send_patch(self._unsent)
            self._unsent.clear()

    def _send_patch(self, events: dict[tuple[str, str], Any]) -> None:
        with self._lock:
            if not events:
                return
            serializer = Serializer(references=set(self._document.models), deferred=False)
            content = serialize_json({"events": serializer.encode(list(events.values()))})
            for payload in (json.dumps({"msgid": "patch", "msgtype": "PATCH-DOC"}), "{}", content):
                self.send({"msg": "patch", "payload": payload})

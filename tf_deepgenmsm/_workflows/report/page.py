"""HTML that needs no network and no script. All text is escaped here."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from html import escape

from matplotlib.axes import Axes

from .picture import Picture

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 1000px; margin: 2em auto; padding: 0 1em }
body { color: #1a1a1a; background: white }
h1 { font-size: 1.6em; line-height: 1.25 } h2 { border-bottom: 1px solid #ccc; margin-top: 2em }
p, li, code, h1, h3, b, summary { overflow-wrap: anywhere } .panel h3 { margin: 0; font-size: 1em }
nav a { margin-right: 1em; display: inline-block }
img { width: 100%; display: block } .scroll { overflow-x: auto }
.grid, .cards, .thirds { display: grid; gap: 1em; align-items: start; margin: 1em 0 }
.grid { grid-template-columns: repeat(auto-fill, minmax(min(100%, 380px), 1fr)) }
.cards, .thirds { grid-template-columns: repeat(auto-fill, minmax(min(100%, 290px), 1fr)) }
.cards { align-items: stretch } .card p { margin: .4em 0; font-size: 14px }
.card h3 { margin: 0; font-size: 1em }
.card { border: 1px solid #ddd; border-top: 6px solid; border-radius: 6px; padding: .6em .8em }
.card { break-inside: avoid }
.card td, .card th { padding: .15em .3em; white-space: pre-line } .card table { width: 100%; margin: .3em 0 }
.card td:first-child { overflow-wrap: anywhere } .card td + td { white-space: pre }
.grid > * { min-width: 0 }
summary { cursor: pointer; color: #14508c; margin: .4em 0 } .card summary { font-size: 13px }
table { border-collapse: collapse; margin: 1em 0; font-size: 13px; font-variant-numeric: tabular-nums }
td, th { padding: .15em .8em; border-bottom: 1px solid #ddd; text-align: right; white-space: pre }
@media (max-width: 500px) { td, th { padding: .15em .35em } }
td:first-child, th:first-child { text-align: left; white-space: pre-line }
.checks { list-style: none; padding: 0 }
.checks li { margin: .3em 0 .3em 3.2em } .checks b { float: left; margin-left: -3.2em }
.pass { color: #17692f } .fail { color: #b3261e } .note { color: #855d00 }
"""


class Page:
    def __init__(self, title: str) -> None:
        self._top = [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body>",
        ]
        self._parts: list[str] = []
        self._headings: list[str] = []

    @contextmanager
    def top(self) -> Iterator[None]:
        """What is written inside goes above the list of sections."""
        sections, self._parts = self._parts, self._top
        yield
        self._parts = sections

    def text(self, text: str, tag: str = "p") -> None:
        self._parts.append(f"<{tag}>{escape(text)}</{tag}>")

    def section(self, heading: str, explanation: str) -> None:
        self._parts.append(f'<h2 id="section-{len(self._headings)}">{escape(heading)}</h2>')
        self._headings.append(heading)
        self.text(explanation)

    def checks(self, items: Iterable[tuple[str, str]]) -> None:
        """Items are (pass, fail or note; text)."""
        rows = (
            f'<li><b class="{escape(mark)}">{escape(mark)}</b> {escape(text)}</li>' for mark, text in items
        )
        self._parts.append(f'<ul class="checks">{"".join(rows)}</ul>')

    def table(self, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        def line(cells: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(line(row, "td") for row in rows)
        self._parts.append(f'<div class="scroll"><table>{line(header, "th")}{body}</table></div>')

    @contextmanager
    def plot(self, description: str, width: float = 5.0, height: float = 3.6) -> Iterator[Axes]:
        """Axes to draw on. Sizes are in inches."""
        picture = Picture(width, height)
        yield picture.axes
        source = "data:image/png;base64," + base64.b64encode(picture.png()).decode()
        self._parts.append(f'<img alt="{escape(description)}" src="{source}">')

    def group(self, kind: str = "grid") -> AbstractContextManager[None]:
        """Side by side if there is room: "grid" in twos, "thirds" or "cards". Others are plain blocks."""
        return self._inside(f'<div class="{escape(kind)}">', "</div>")

    def card(self, colour: str) -> AbstractContextManager[None]:
        return self._inside(f'<div class="card" style="border-top-color: {escape(colour)}">', "</div>")

    def folded(self, summary: str, *, shown: bool = False) -> AbstractContextManager[None]:
        return self._inside(
            f"<details{' open' if shown else ''}><summary>{escape(summary)}</summary>", "</details>"
        )

    @contextmanager
    def _inside(self, opening: str, closing: str) -> Iterator[None]:
        self._parts.append(opening)
        yield
        self._parts.append(closing)

    def __str__(self) -> str:
        links = (f'<a href="#section-{k}">{escape(heading)}</a>' for k, heading in enumerate(self._headings))
        return "\n".join([*self._top, f"<nav>{''.join(links)}</nav>", *self._parts, "</body></html>\n"])

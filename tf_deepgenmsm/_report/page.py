"""HTML that needs no network and no script. All text is escaped here."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.figure import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 1000px; margin: 2em auto; padding: 0 1em }
h2 { border-bottom: 1px solid #ccc; margin-top: 2em } img { max-width: 100% } p { overflow-wrap: anywhere }
.scroll { overflow-x: auto }
table { border-collapse: collapse; margin: 1em 0; font-size: 13px; font-variant-numeric: tabular-nums }
td, th { padding: .15em .8em; border-bottom: 1px solid #ddd; text-align: right; white-space: pre }
td:first-child, th:first-child { text-align: left } ul { list-style: none; padding: 0 }
li { margin: .3em 0 .3em 4em } li b { float: left; margin-left: -4em }
.pass { color: #17692f } .fail { color: #b3261e } .note { color: #855d00 }
"""


class Page:
    def __init__(self, title: str) -> None:
        self._parts = [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body>",
        ]

    def text(self, text: str, tag: str = "p") -> None:
        self._parts.append(f"<{tag}>{escape(text)}</{tag}>")

    def section(self, heading: str, explanation: str) -> None:
        self.text(heading, "h2")
        self.text(explanation)

    def checks(self, items: Iterable[tuple[str, str]]) -> None:
        """Items are (pass, fail or note; text)."""
        rows = (
            f'<li><b class="{escape(mark)}">{escape(mark)}</b> {escape(text)}</li>' for mark, text in items
        )
        self._parts.append(f"<ul>{''.join(rows)}</ul>")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        def line(cells: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(line(row, "td") for row in rows)
        self._parts.append(f'<div class="scroll"><table>{line(header, "th")}{body}</table></div>')

    def figure(self, figure: Figure, description: str) -> None:
        png = io.BytesIO()
        figure.savefig(png, format="png", dpi=100, metadata={"Software": None})
        source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
        self._parts.append(f'<img alt="{escape(description)}" src="{source}">')

    def __str__(self) -> str:
        return "\n".join([*self._parts, "</body></html>\n"])

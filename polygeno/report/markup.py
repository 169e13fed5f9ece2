"""HTML in which text is escaped unless it is marked as markup."""

import base64
import html
from collections.abc import Iterable, Sequence

from matplotlib.figure import Figure

from polygeno.report.style import render


class Markup(str):
    """Text that is HTML already."""


def element(tag: str, *content: str, **attributes: str) -> Markup:
    """A trailing underscore is dropped from an attribute's name, as in `class_`."""
    listed = "".join(
        f' {key.rstrip("_")}="{html.escape(text)}"' for key, text in attributes.items()
    )
    inner = "".join(part if isinstance(part, Markup) else html.escape(part) for part in content)
    return Markup(f"<{tag}{listed}>" if tag == "img" else f"<{tag}{listed}>{inner}</{tag}>")


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "") -> Markup:
    head = element("tr", *(element("th", heading) for heading in headings))
    body = (element("tr", *(element("td", cell) for cell in row)) for row in rows)
    whole = element("table", element("thead", head), element("tbody", *body), class_=kind)
    return element("div", whole, class_="scrolls")


def picture(figure: Figure, description: str) -> Markup:
    image = base64.b64encode(render(figure, "svg")).decode()
    return element("img", src=f"data:image/svg+xml;base64,{image}", alt=description)

"""The manual as web pages. They keep their files' names, so their links and pictures work as written."""

import re
from importlib.resources import files
from itertools import pairwise

from jinja2 import Template
from markdown_it import MarkdownIt
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Route

FIRST_PAGE = "/help/dashboard.md"

_DOCS = files("eacop.docs")
_CONTENTS = {
    "Getting started": ("dashboard", "compare-optimisers", "own-methods", "tutorial"),
    "Studies": ("studies", "problems", "methods", "comparing", "history", "exchange", "cluster"),
    "Models": ("form", "models", "data", "petab", "fitting", "planning", "uncertainty", "simulation"),
    "Python": ("python", "costly", "notebooks", "reference"),
    "About eacop": ("results", "speed", "architecture", "contributing"),
}


def _page(request: Request) -> Response:
    texts = {f.name: f.read_text(encoding="utf-8") for f in _DOCS.iterdir() if f.name.endswith(".md")}
    titles = {name: text.partition("\n")[0].lstrip("# ") for name, text in texts.items()}
    name = request.path_params["name"]
    listed = {f"{page}.md" for pages in _CONTENTS.values() for page in pages}
    others = sorted(other.removesuffix(".md") for other in texts.keys() - listed)
    contents = {**_CONTENTS, "More": others} if others else _CONTENTS
    layout = (files("eacop.app.web.server") / "manual.html").read_text(encoding="utf-8")
    page = Template(layout, autoescape=True).render(
        contents=contents, titles=titles, name=name, body=_as_html(texts.get(name, "# No such page"))
    )
    return HTMLResponse(page, 200 if name in texts else 404)


def _picture(request: Request) -> Response:
    for picture in (_DOCS / "images").iterdir():
        if picture.name == request.path_params["name"]:
            return Response(picture.read_bytes(), media_type="image/png")
    return Response(status_code=404)


def _as_html(text: str) -> str:
    parser = MarkdownIt("commonmark", {"html": False}).enable("table")
    # The rest of the repository is not served, so links into it become plain text.
    tokens = parser.parse(re.sub(r"\[([^]]*)\]\(\.\./[^)]*\)", r"\1", text))
    for opening, heading in pairwise(tokens):
        if opening.type == "heading_open":
            opening.attrSet("id", re.sub(r"[^\w -]", "", heading.content).lower().replace(" ", "-"))
    return parser.renderer.render(tokens, parser.options, {})


ROUTES = (Route("/help/{name}", _page), Route("/help/images/{name}", _picture))

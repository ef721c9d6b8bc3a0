"""A report as one page that needs no other file and no network."""

import base64
from importlib.resources import files

from jinja2 import Environment, StrictUndefined

from harness.report.blocks import Document


def render(document: Document, images: dict[str, bytes]) -> str:
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string((files("harness.report") / "page.html").read_text(encoding="utf-8"))
    encoded = {name: base64.b64encode(data).decode() for name, data in images.items()}
    return template.render(document=document, images=encoded, kind=lambda part: type(part).__name__)

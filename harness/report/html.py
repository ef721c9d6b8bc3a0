"""A report as one page that needs no other file and no network, or as a cell of a notebook."""

import base64
import hashlib
from collections.abc import Mapping
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined

from harness.report.blocks import Document, Map
from harness.report.paths import without_folders

_TEMPLATES = Path(__file__).parent / "templates"
_MAP_SCRIPTS = ("map_spacing.js", "map_picture.js", "map.js")  # each uses those before it


def _printed(value: object) -> object:
    """Every text of a page passes through here, so none can show a path. Scripts and images are marked safe."""
    return without_folders(value) if isinstance(value, str) and not hasattr(value, "__html__") else value


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("harness.report"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_printed,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {
        "kind": lambda part: type(part).__name__,
        "base64": lambda data: base64.b64encode(data).decode(),
        "path": quote,
    }
    return environment


@cache
def _map_scripts() -> list[str]:
    """BokehJS comes from the installed package, which is slow to import and is not needed otherwise."""
    bokeh = find_spec("bokeh")
    if bokeh is None or bokeh.origin is None:
        raise ModuleNotFoundError("No module named 'bokeh', whose scripts draw the map. Install opendss-harness again.")
    folder = Path(bokeh.origin).parent / "server" / "static" / "js"
    library = [(folder / name).read_text(encoding="utf-8") for name in ("bokeh.min.js", "bokeh-api.min.js")]
    return [*library, "\n".join((_TEMPLATES / name).read_text(encoding="utf-8") for name in _MAP_SCRIPTS)]


def page(document: Document, images: Mapping[str, bytes]) -> str:
    """Its policy names its scripts by their hashes, so nothing in a feeder's names could ever run as one."""
    scripts = _map_scripts() if any(isinstance(plot, Map) for plot in document.plots) else []
    hashes = [hashlib.sha256(script.encode()).digest() for script in scripts]
    return (
        _environment()
        .get_template("page.html")
        .render(document=document, images=images, scripts=scripts, hashes=hashes)
    )


def notebook_cell(document: Document, images: Mapping[str, bytes]) -> str:
    """With those of its plots that are among `images`."""
    return _environment().get_template("notebook.html").render(document=document, images=images)

"""What the manual's site needs beyond docs/, whose pages must also read well on a code host."""

import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """The README is the home page."""
    readme = (Path(config.docs_dir).parent / "README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Links to the README go to the home page. Equations become MathML, which browsers draw with no script."""

    def equation(block: re.Match[str]) -> str:
        return f'<div style="overflow-x: auto">{convert(block[1], display="block")}</div>'

    markdown = markdown.replace("](../README.md", "](index.md")
    return re.sub(r"```math\n(.*?)\n```", equation, markdown, flags=re.DOTALL)

"""What MkDocs needs to build the site from pages that are written to be read as they are."""

import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
EQUATION = re.compile(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>')
OUTSIDE = {  # the files above docs/, and their names on the site
    "README.md": "index.md",
    "CHANGELOG.md": "CHANGELOG.md",
    "CONTRIBUTING.md": "CONTRIBUTING.md",
    "CITATION.cff": "CITATION.cff",
}


def on_files(files: Files, config: Any) -> Files:
    for source, name in OUTSIDE.items():
        text = (ROOT / source).read_text(encoding="utf-8").replace("](docs/", "](")
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Mend the links to those files, and turn the tests' marks on code blocks into titles."""
    for source, name in OUTSIDE.items():
        markdown = markdown.replace(f"../{source}", name)
    markdown = re.sub(r"(?m)^(```\w+) file=(\S+)$", r'\1 title="\2"', markdown)
    return re.sub(r"(?m)^(```\w+) (run|needs=\w+)$", r"\1", markdown)


def on_page_content(content: str, **_: Any) -> str:
    """Equations become MathML, which a browser draws with no script and no network."""

    def as_mathml(found: re.Match[str]) -> str:
        return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")

    return EQUATION.sub(as_mathml, content)

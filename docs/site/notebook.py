"""Write the first two tutorials as one notebook: `python docs/site/notebook.py FILE`."""

import re
import sys
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

TUTORIALS = Path(__file__).parents[1] / "tutorials"
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}

cells = []
for name in "first-estimate.md", "first-filter.md":
    page = (TUTORIALS / name).read_text(encoding="utf-8")
    page = re.sub(r"(?m)^!\[.*\n\n", "", page)  # the notebook draws its own pictures
    for number, part in enumerate(re.split(r"```(?:python)?\n", page)):
        new_cell = new_code_cell if number % 2 else new_markdown_cell
        cells.append(new_cell(part.strip(), id=f"cell-{len(cells)}"))
nbformat.write(new_notebook(cells=cells, metadata={"kernelspec": KERNEL}), sys.argv[1])

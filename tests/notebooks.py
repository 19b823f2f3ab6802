"""Run the notebooks on the simulators, and store their outputs: python -m tests.notebooks"""

import html
import os
import re
import tempfile
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook

ROOT = Path(__file__).parents[1]
REPORT = "shift_report"  # It talks to no device. The other notebooks are walk-throughs.
NAMES = sorted({path.stem for path in (ROOT / "notebooks").glob("*.ipynb")} - {REPORT})

# A picture's pixels depend on fonts and on matplotlib. So each plot also stores, as its text,
# what it shows: its words, and for each series the number of points and their mean.
PREPARE = """
import numpy, matplotlib.figure
# The backend would otherwise start with the first plot, and then drop the formatter below.
get_ipython().run_line_magic("matplotlib", "inline")

def describe(figure, printer, cycle, numpy=numpy):
    lines = []
    for ax in figure.axes:
        words = [ax.get_title(), ax.get_xlabel(), ax.get_ylabel()]
        lines.append(" | ".join(words + [text.get_text().strip() for text in ax.texts]))
        series = [
            (line.get_label(), line.get_data_3d() if ax.name == "3d" else line.get_data())
            for line in ax.lines
        ]
        series += [(bars.get_label(), [bars.datavalues]) for bars in ax.containers]
        series += [("arrows", [arrows.U, arrows.V]) for arrows in ax.collections]
        series += [("picture", [image.get_array().ravel()]) for image in ax.images]
        for label, values in series:
            means = ", ".join(f"{numpy.nanmean(axis):.3f}" for axis in values)
            lines.append(f"{'line' if label[0] == '_' else label}: {len(values[0])} around {means}")
    printer.text("\\n".join(lines))

formatter = get_ipython().display_formatter.formatters["text/plain"]
formatter.for_type(matplotlib.figure.Figure, describe)
"""
_OF_THIS_RUN = r"SIM[0-9A-F]{12}|127\.0\.0\.1:\d+|\d{4}-\d\d-\d\d[T ][\d:.+-]+|\d+:\d\d:\d\d"
_DECIMAL = re.compile(r"-?\d+\.\d+")


def load(name):
    return nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", as_version=4)


def code(book):
    return [cell for cell in book.cells if cell.cell_type == "code"]


def execute(books, working_folder=None):
    """Fill in the outputs. One kernel runs all, and forgets its variables between two books."""
    cells = [new_code_cell(PREPARE)]
    for book in books:
        cells += [new_code_cell("%reset -f"), *code(book)]
    whole = new_notebook()
    whole.cells = cells
    # With no folders to search, the kernel is this interpreter's, whatever the user has installed.
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        if os.name == "posix":  # Over TCP it dials ports that another test may have taken.
            manager.transport, manager.ip = "ipc", str(Path(folder) / "k")
        env = os.environ | {"IPYTHONDIR": folder, "PYTHONPATH": str(ROOT)}
        for name in ("MPLBACKEND", "VISIONCLIENT_PASSWORD"):
            env.pop(name, None)
        NotebookClient(
            whole,
            km=manager,
            resources={"metadata": {"path": str(working_folder or folder)}},
            record_timing=False,
            coalesce_streams=True,
        ).execute(cleanup_kc=True, env=env)
    for book in books:
        for count, cell in enumerate(code(book), 1):
            for item in (cell, *cell.outputs):
                if "execution_count" in item:
                    item.execution_count = count


def shown(cell):
    """Return the words and numbers of a cell's outputs, without ports, serial numbers and times."""
    texts = []
    for output in cell.outputs:
        data = output.get("data", {})
        if "<table" in data.get("text/html", ""):
            text = html.unescape(re.sub(r"<[^>]*>", " ", data["text/html"]))
        else:
            text = re.sub(r"\x1b\[[\d;]*m|[━╸╺]", "", output.get("text") or data["text/plain"])
        text = re.sub(_OF_THIS_RUN, "*", text)
        # The feeder's simulator takes images at its own pace, so its noise differs between runs.
        varies = "p50_ms" in text or "numbers-vary" in cell.metadata.get("tags", ())
        texts.append(_DECIMAL.sub("*", text) if varies else text)
        if "image/png" in data:
            texts.append("[picture]")
    return " ".join(" ".join(texts).split())


def alike(stored, fresh):
    """Compare two results of `shown`. The last digit may be rounded the other way."""
    numbers = zip(_DECIMAL.findall(stored), _DECIMAL.findall(fresh), strict=False)
    return _DECIMAL.split(stored) == _DECIMAL.split(fresh) and all(
        abs(float(old) - float(new)) < 0.0015 for old, new in numbers
    )


if __name__ == "__main__":
    books = [load(name) for name in NAMES]
    execute(books)
    books.append(load(REPORT))
    execute(books[-1:], ROOT / "notebooks")
    for name, book in zip([*NAMES, REPORT], books, strict=True):
        nbformat.write(book, ROOT / "notebooks" / f"{name}.ipynb")

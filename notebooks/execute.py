"""Execute the notebooks, all or those named, in a scratch folder. With --save, keep their outputs."""

import argparse
import re
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def tidy(cell):
    """Drop progress bars, and the paths that warnings print."""
    cell.outputs = [
        output
        for output in cell.outputs
        if not re.search(r"nutpie|<progress", str(output.get("data", {}).get("text/html", "")))
    ]
    for output in cell.outputs:
        if output.get("name") == "stderr":
            output.text = re.sub(r"(?m)^\S+\.py:\d+: (.*\n)(?:  .*\n)?", r"\1", output.text)
            output.text = re.sub(r"\r[^\r\n]*: [^\r\n]*\d+ s *(?=\r)|\r +\r", "", output.text)
            output.text = re.sub(r"\r?(Sampling|Replicates): .*\n?", "", output.text)
    cell.outputs = [output for output in cell.outputs if output.get("text", "kept").strip()]


if __name__ == "__main__":
    in_order = sorted(Path(__file__).parent.glob("*.ipynb"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, default=in_order)
    parser.add_argument("--save", action="store_true")
    options = parser.parse_args()
    for path in options.notebooks:
        print(path.name, flush=True)
        notebook = nbformat.read(path, as_version=4)
        with tempfile.TemporaryDirectory() as folder:
            NotebookClient(notebook, timeout=1800, record_timing=False, coalesce_streams=True).execute(cwd=folder)
        if options.save:
            for cell in notebook.cells:
                if cell.cell_type == "code":
                    tidy(cell)
            notebook.metadata.pop("widgets", None)
            nbformat.write(notebook, path)

"""A hook of MkDocs that makes each notebook, with its saved figures, a page of the manual."""

from pathlib import Path

import nbformat
from mkdocs.structure.files import File
from nbconvert import MarkdownExporter

NOTEBOOKS = sorted(Path(__file__).parent.glob("*.ipynb"))


def title(path):
    """With its number, by which the text refers to it."""
    heading = nbformat.read(path, as_version=4).cells[0].source.splitlines()[0]
    return f"{int(path.name[:2])}. {heading.removeprefix('# ')}"


def on_config(config):
    config.nav.insert(3, {"Worked examples": [{title(path): f"notebooks/{path.stem}.md"} for path in NOTEBOOKS]})


def on_page_markdown(markdown, **_):
    """Links are written to work in the repository, where the notebooks stand beside the manual."""
    markdown = markdown.replace("](../docs/", "](../").replace("](../notebooks/", "](notebooks/")
    return markdown.replace(".ipynb)", ".md)")


def on_files(files, config):
    for path in NOTEBOOKS:
        text, resources = MarkdownExporter().from_filename(path, {"output_files_dir": path.stem})
        for name, content in {f"{path.stem}.md": text, **resources["outputs"]}.items():
            files.append(File.generated(config, f"notebooks/{name}", content=content))
    return files

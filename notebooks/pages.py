"""A hook of MkDocs that makes each notebook, with its saved figures, a page of the manual."""

from pathlib import Path

from mkdocs.structure.files import File
from nbconvert import MarkdownExporter

NOTEBOOKS = sorted(Path(__file__).parent.glob("*.ipynb"))


def on_config(config):
    config.nav.insert(3, {"Worked examples": [f"notebooks/{path.stem}.md" for path in NOTEBOOKS]})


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

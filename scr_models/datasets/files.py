"""Where the studies' files are: in the package, in a local folder, or at their sources."""

import os
import warnings
from pathlib import Path

from scr_models.errors import DataError

URL = "https://raw.githubusercontent.com/{repository}/{commit}/{path}"


def example_folder() -> Path:
    """The folder of the example's files, which serve as templates. Coordinates are in metres, EPSG:32633.

    Returns:
        Its path.

    Examples:
        >>> (scr.datasets.example_folder() / "captures.csv").exists()
        True
    """
    installed = Path(__file__).parents[1] / "example"
    return installed if installed.is_dir() else Path(__file__).parents[2] / "datasets" / "example"


def fetch(repository: str, commit: str, path: str, digest: str) -> Path:
    # In a notebook, pooch warns of a widget for a progress bar that is not used here.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")
        import pooch

    local = os.environ.get("SCR_MODELS_DATA")
    if local:
        file = Path(local, repository, path)
        if not file.is_file() or pooch.file_hash(str(file)) != digest:
            problem = "differs from the pinned file" if file.is_file() else "is missing"
            raise DataError(
                f"{file} {problem}. Copy it from {repository} at {commit}, or unset SCR_MODELS_DATA to download it."
            )
        return file
    url = URL.format(repository=repository, commit=commit, path=path)
    try:
        return Path(pooch.retrieve(url, digest, fname=Path(path).name, path=pooch.os_cache("scr_models") / commit))
    except (OSError, ValueError) as error:
        raise DataError(
            f"{url} could not be fetched ({error}). "
            f"Offline, set SCR_MODELS_DATA to a folder that has {repository}/{path}."
        ) from None

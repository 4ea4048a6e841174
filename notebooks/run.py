"""Execute the notebooks with this Python. Any error in a cell ends the run with status 1."""

import argparse
import os
import re
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

PROGRESS_BAR = re.compile(r"[^\r\n]*\[\d+:\d\d[<,][^\r\n]*\]")


def execute(path: Path) -> nbformat.NotebookNode:
    """The notebook with fresh outputs, from a run in an empty folder."""
    notebook = nbformat.read(path, as_version=4)
    # With no folders to search, "python3" is this interpreter and not some installed kernel.
    specs = KernelSpecManager(kernel_dirs=[])
    with tempfile.TemporaryDirectory() as folder:
        sockets = {"transport": "ipc", "ip": f"{folder}/kernel"} if os.name == "posix" else {}
        manager = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=specs, **sockets)
        client = NotebookClient(
            notebook, km=manager, timeout=600, record_timing=False, coalesce_streams=True
        )
        return client.execute(cwd=folder, cleanup_kc=True)


def save(notebook: nbformat.NotebookNode, path: Path) -> None:
    """Store the outputs without progress bars. Refuse warnings, which carry local paths."""
    for cell in notebook.cells:
        for output in [o for o in cell.get("outputs", []) if o.get("name") == "stderr"]:
            if rest := PROGRESS_BAR.sub("", output.text).strip():
                sys.exit(f"{path.name} was not saved, since a cell wrote to stderr:\n{rest}")
            cell.outputs.remove(output)
    nbformat.write(notebook, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default, all in this folder")
    parser.add_argument("--save", action="store_true", help="rewrite the stored outputs")
    options = parser.parse_args()
    for path in options.notebooks or sorted(Path(__file__).parent.glob("*.ipynb")):
        start = time.perf_counter()
        notebook = execute(path)
        if options.save:
            save(notebook, path)
        print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()

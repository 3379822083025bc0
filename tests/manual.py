"""Run the examples on a page of the manual, as its reader would."""

import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path
from unittest.mock import patch

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(
    r'^```(python|console|toml)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL
)


def has_examples(page):
    return bool(BLOCK.search(page.read_text("utf-8")))


def run_examples(page, folder, railmoo):
    """In `folder`, which is the working one. Yields what the page shows of each command's output,
    and what `railmoo(arguments)` printed. A block with a title is a file."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    for kind, name, text in BLOCK.findall(page.read_text("utf-8")):
        if name:
            (folder / name).write_text(text, "utf-8")
        elif kind == "python":
            exec(compile(text, page.name, "exec"), {})
        elif kind == "console":
            for entry in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]:
                command, _, shown = entry.partition("\n")
                program, *arguments = shlex.split(command)
                if program == "python":
                    with patch.object(sys, "argv", arguments):
                        runpy.run_path(arguments[0], run_name="__main__")
                else:
                    yield shown, railmoo(arguments)

"""``fishstate examples DIR``."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from fishstate.cli.options import Parser
from fishstate.errors import InputError, listing
from fishstate.files import write_files

BUNDLED = Path(__file__).parent.parent / "examples"


def configure(parser: Parser, words: Sequence[str]) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="where to put them")


def run(args: argparse.Namespace) -> int:
    files = {p.relative_to(BUNDLED): p.read_bytes() for p in BUNDLED.rglob("*") if p.is_file()}
    guide = Path("README.md")
    if (args.folder / guide).is_file() and (args.folder / guide).read_bytes() != files[guide]:
        # The folder has a README of its own, so the guide goes in under another name.
        text = files.pop(guide)
        guide = Path("README-examples.md")
        files[guide] = text
    present = [name for name in files if (args.folder / name).is_file()]
    if changed := [name for name in present if (args.folder / name).read_bytes() != files[name]]:
        raise InputError(
            f"{args.folder} already holds other versions of {listing(changed)}. "
            "Nothing was written. Choose another folder."
        )
    wanted = files.keys() - set(present)
    for parent in sorted({name.parent for name in wanted}):
        write_files(args.folder / parent, {n.name: files[n] for n in wanted if n.parent == parent})
    print(f"Copied the examples to {args.folder}. Its {guide} says what each is.")
    return 0

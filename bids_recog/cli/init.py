"""`bids-recog init`: print a study file drafted from the events."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bids_dir", type=Path, metavar="BIDS_DIR", help="the BIDS dataset; no images are needed"
    )


def run(args: argparse.Namespace) -> None:
    from bids_recog.pipeline.drafting import draft_for

    print(draft_for(args.bids_dir).text, end="")

"""`bids-recog fetch`: the only command that uses a network."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The cache is the folder TEMPLATEFLOW_HOME, or else your user cache."


def run(args: argparse.Namespace) -> None:
    from bids_recog.pipeline.fetch import fetch_atlas

    for path in fetch_atlas():
        print(path)

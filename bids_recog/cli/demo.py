"""`bids-recog demo`: simulate a small study and analyse it."""

import argparse
import io
import logging
from contextlib import redirect_stdout
from pathlib import Path

from bids_recog.cli import app
from bids_recog.cli.main import build_parser
from bids_recog.cli.options import add_resources, add_seed
from bids_recog.cli.simulate import add_effect

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("dir", type=Path, metavar="DIR", help="gets the folders bids and out")
    add_effect(parser)
    add_seed(parser)
    add_resources(parser)


def run(args: argparse.Namespace) -> None:
    from bids_recog.execution.resources import workers_for
    from bids_recog.simulate.paradigms.demo import PARADIGM
    from bids_recog.simulate.study import simulate_study

    bids, out = args.dir.absolute() / "bids", args.dir.absolute() / "out"
    log.info("Simulating %d participants into %s", PARADIGM.n_participants, bids)
    with workers_for(args) as workers:
        simulate_study(bids, PARADIGM, effect=args.effect, seed=args.random_seed, workers=workers)
    flags = ["--skip-bids-validation", f"--random-seed={args.random_seed}"]
    flags += [f"--nprocs={args.nprocs}"] if args.nprocs else []
    for level in ("participant", "group"):
        # The one line on stdout is the group report's path, for `open "$(bids-recog demo …)"`.
        with redirect_stdout(io.StringIO()):
            app.run(build_parser(None).parse([str(bids), str(out), level, *flags]))
    log.info("These data are simulated. %s says what was planted, and where.", bids / "README")
    print(out / "group.html")

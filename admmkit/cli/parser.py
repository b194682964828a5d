"""The options of the ``admmkit`` command. Only the standard library is imported here."""

import argparse
from pathlib import Path

from admmkit import __version__

_SOLVE_EPILOG = """\
examples:
  admmkit solve --phi Phi.mat:NIR --y data.csv:octane --formulation sgf-lasso \\
      --set lambda_e=0.5 --set lambda_g=5 --set lambda_f=3 --set groups=10 --out x.csv
  admmkit solve --phi data.xlsx --y data.xlsx:y --penalty 'l1 + squared-l2' \\
      --tune --intercept --names

formulations, for --formulation, with their parameters for --set:
  lasso         lambda_e
  g-lasso       lambda_g, groups
  f-lasso       lambda_e, lambda_f
  sg-lasso      lambda_e, lambda_g, groups
  sgf-lasso     lambda_e, lambda_g, lambda_f, groups
  lgf-lasso     lambda_g, lambda_f, groups
  joint-sgf-lasso  lambda_e, lambda_g, lambda_f, groups, dims
  lambda_e weighs the entries, lambda_g the groups, and lambda_f the steps between neighbours.

penalties, for --penalty:
  l1            weight
  squared-l2    weight
  group-l2      weight, groups
  latent-group  weight, groups
  group-union   weight, groups
  fusion        weight, anchor=False
  box           lower, upper
  non-negative
  A sum may have 100,000 characters, with brackets 10 deep.

losses, for --loss, with their parameters for --loss-set:
  squared       (the default)
  huber         delta
  absolute
  quantile      quantile
  logistic
  multinomial
  poisson       link=log, offset
  noise-ball    radius
  All but the last take weights. `admmkit plugins` lists these, and all that plugins add.

files:
  Delimited text, .npy, .npz, .mat and .mtx. With the extra `files`, also workbooks, .rds,
  .RData, .png, .tif and libsvm. FILE:name picks a variable, a sheet or a column. In a table,
  so do FILE:3 (counted from 1), FILE:a,b and FILE:first..last.

groups:
  --set groups=10                    blocks of 10
  --set groups=10 --set overlap=5    windows of 10 that share 5 entries
  --set groups=labels.csv            one label for each entry of x

exit codes:
  0 converged, 1 failed, 2 bad input, 3 not converged (x is still written), 130 interrupted
"""


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="admmkit", description="Structured sparse recovery by ADMM.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"admmkit {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")

    _add_solve_options(
        commands.add_parser(
            "solve",
            help="solve a problem that is stored in files",
            description="Minimise loss(Phi x, y) + penalty(x).",
            epilog=_SOLVE_EPILOG,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
    )

    about = "list the plugins, what they offer, and what failed to load"
    commands.add_parser("plugins", help=about, description=about)

    about = "recover a block-sparse signal: print the errors and draw two figures"
    demo = commands.add_parser("demo", help=about, description=about, allow_abbrev=False)
    demo.add_argument(
        "--out",
        type=Path,
        default=Path("admmkit-demo"),
        metavar="DIR",
        help="the folder for the figures (default: %(default)s)",
    )
    return parser


def _add_solve_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("data").add_argument
    add("--y", required=True, metavar="FILE", help="the measurements")
    add("--phi", metavar="FILE", help="the matrix, a row a measurement (default: denoise y)")
    add("--decimal", choices=["point", "comma"], help="the decimal mark, if text leaves it open")
    add(
        "--header",
        action="append",
        default=[],
        choices=["phi", "y"],
        help="this text file has a header, even if it is all numbers, as wavelengths are",
    )
    add(
        "--rows",
        action="append",
        default=[],
        metavar="LINES",
        help="read only these lines, header included: 5..40, or for one file y=3,5.. or phi=..40",
    )
    add(
        "--pair-by",
        choices=["name", "position"],
        help="how to pair the rows of two files (default: by name, where both have names)",
    )
    add("--skip-missing", action="store_true", help="give zero weight to rows with an empty cell")

    model = parser.add_argument_group("model")
    add = model.add_mutually_exclusive_group(required=True).add_argument
    add("--formulation", metavar="NAME", help="one of those below, or of a plugin")
    add(
        "--penalty",
        action="append",
        metavar="SUM",
        help="a sum of penalties, such as 'l1(0.5) + fusion(2)'",
    )
    add = model.add_argument
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a parameter of the formulation: a number, a [list] or a file",
    )
    add("--loss", default="squared", metavar="NAME", help="one of those below, or of a plugin")
    add(
        "--loss-set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a parameter of the loss, such as delta=1 for huber",
    )
    add("--intercept", action="store_true", help="fit an unpenalised intercept")
    add("--standardize", action="store_true", help="penalise as if Phi had columns of variance 1")
    add("--joint", action="store_true", help="solve the columns of y as one problem")
    add(
        "--reweight",
        choices=["log", "mcp", "scad"],
        help="shrink large parts less, by this concave form of each norm",
    )
    add("--tune", action="store_true", help="choose the weights by 5-fold cross-validation")
    add(
        "--criterion",
        choices=["alo", "sure", "discrepancy", "aic", "bic"],
        help="choose the weights by this, with no folds; alo is approximate leave-one-out",
    )
    add(
        "--noise",
        type=float,
        metavar="SIGMA",
        help="the standard deviation of an entry of y, which sure and discrepancy need",
    )

    add = parser.add_argument_group("solver").add_argument
    add("--tol", type=float, help="relative accuracy of the objective (default: 1e-6)")
    add("--certify", action="store_true", help="go on until the duality gap proves --tol")
    add("--max-iter", type=int, metavar="COUNT", help="stop after this many iterations")
    add("--time-limit", type=float, metavar="SECONDS", help="stop a solve after this long")
    add("--progress", action="store_true", help="show a progress bar")

    add = parser.add_argument_group("output").add_argument
    add("--out", type=Path, metavar="FILE", help="where to write x (default: standard output)")
    add("--names", action="store_true", help="give each entry of x its column's or row's name")
    add("--plot", type=Path, metavar="FILE", help="draw x to a .png, .pdf or .svg file")
    add("--json", action="store_true", help="print the summary as JSON")

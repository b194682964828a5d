"""The library's advice, in the command's own flags."""

import re

_AS_FLAGS = {
    r"To go on, pass this result as warm_start, or raise": "Raise",
    r" To go on, pass this result as warm_start\.": "",
    r"\bmax_iter[= ]": "--max-iter ",
    r"\btime_limit[= ]": "--time-limit ",
    r"\b([Rr]aise|or) tol\b": r"\1 --tol",
    r"\bcertify=True": "--certify",
    r"\bpass joint=True": "add --joint",
    r'\bcriterion "(\w+)"': r"--criterion \1",
    r"\bnoise=": "--noise ",
    r"\b(needs|out|use of|Check) noise\b": r"\1 --noise",
    r"\bnoise must\b": "--noise must",
    r"\buse cross_validate": "use --tune alone",
    r"\bby choose_weights": "by --criterion",
    r"(loss=)?NoiseBall\(0\)": "--loss noise-ball --loss-set radius=0",
}


def in_flags(message: object) -> str:
    """Reword a message for someone who writes no Python."""
    text = str(message)
    for python, flags in _AS_FLAGS.items():
        text = re.sub(python, flags, text)
    return text

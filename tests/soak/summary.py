"""The tables that the soak prints."""

import re
from collections import Counter, defaultdict

from soak.plants import FAMILIES, KINDS, NAMED, SENSORS, family_of, kind_of

_SLOWEST = 5
_REASON_WORDS = 16
_FLOAT64_SERVES = "Only float64 will do"


def summarize(trials):
    """Return the report on these trials, as text."""
    claims = list(dict.fromkeys(each.claim for trial in trials for each in trial.findings))
    groups = {
        name: [t for t in trials if family_of(t.seed) == name] for name in (*FAMILIES, SENSORS)
    }
    groups |= {name: [t for t in trials if kind_of(t.seed) == name] for name in (*KINDS, NAMED)}
    rows = [["", "plants", "refused", "compensated", "own basis", "failed", *claims]]
    rows += [_row(name, part, claims) for name, part in (groups | {"all": trials}).items() if part]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]
    slowest = sorted(trials, key=lambda trial: -trial.seconds)[:_SLOWEST]
    return "\n".join(
        [
            *table,
            "Under each claim: the worst run's share of the bound, which must not be over 1.",
            "",
            *_refusals(trials),
            "Slowest: " + ", ".join(f"seed {t.seed} ({t.seconds:.0f} s)" for t in slowest),
            *(f"FAILED seed {t.seed}: {failure}" for t in trials for failure in t.failures),
        ]
    )


def _row(name, trials, claims):
    refused = sum(trial.refusal is not None for trial in trials)
    shares = defaultdict(list)
    for finding in (each for trial in trials for each in trial.findings):
        shares[finding.claim].append(finding.share)
    return [
        name,
        str(len(trials)),
        f"{refused} ({refused / len(trials):.0%})",
        str(sum(trial.compensated for trial in trials)),
        str(sum(trial.has_basis for trial in trials)),
        str(sum(bool(trial.failures) for trial in trials)),
        *(f"{max(shares[claim]):.4g}" if shares[claim] else "-" for claim in claims),
    ]


def _refusals(trials):
    """Yield each reason, with its names and numbers left out, and the plants refused for it."""
    seeds = defaultdict(list)
    for trial in trials:
        if trial.refusal:
            general = re.sub(r'"[a-z]\d+"(, | and )?|(?<!\w)-?\d[\d.e+-]*j?', "#", trial.refusal)
            reason = " ".join([*re.sub("#+", "#", general).split()[:_REASON_WORDS], "..."])
            seeds[reason + f" {_FLOAT64_SERVES}." * (_FLOAT64_SERVES in general)].append(trial.seed)
    for reason, refused in sorted(seeds.items(), key=lambda item: -len(item[1])):
        counts = Counter(map(family_of, refused)) + Counter(map(kind_of, refused))
        yield f"{len(refused)} refused, such as seed {refused[0]}: {reason}"
        yield "    " + ", ".join(f"{count} {name}" for name, count in counts.items())

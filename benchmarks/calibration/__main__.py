"""Print the tables of docs/coverage.md. Arguments choose among the settings by name.

How each interval stands against its target goes to standard error, so that standard output is the manual's text.
"""

import math
import sys
import textwrap

from . import cohorts, decisions, fleets, growth, inference, lifetimes, models, regression

SETTINGS = lifetimes.SETTINGS | growth.SETTINGS | cohorts.SETTINGS | regression.SETTINGS | fleets.SETTINGS
SETTINGS |= models.SETTINGS | inference.SETTINGS | decisions.SETTINGS


def heading(name, replicates=None):
    setting = SETTINGS[name]
    words = f"{setting.draw_and_fit.__doc__} {replicates or setting.replicates:,} replicates.".split()
    return f"## {name}\n\n{textwrap.fill(' '.join(words), 120, break_on_hyphens=False)}\n"


def cells(case, interval, found):
    return {
        "Case": case,
        "Interval": interval,
        "Covers, %": f"{100 * found.covered:.1f} ± {100 * found.error:.1f}",
        "Too high": f"{100 * found.too_high:.1f}",
        "Too low": f"{100 * found.too_low:.1f}",
        "Worst point": f"{100 * found.worst:.1f}" if found.worst != found.covered else "",
        "Median width": f"{float(f'{found.width:.3g}'):,g}",
        "Bias": "" if math.isnan(found.bias) else f"{found.bias:.3f}",
        "None": f"{100 * found.missing:.1f}" if found.missing >= 0.0005 else "",
    }


def table(rows):
    """Without the columns that are empty throughout."""
    columns = [column for column in rows[0] if any(row[column] for row in rows)]
    header, *lines = (f"| {' | '.join(line)} |" for line in (columns, *(map(row.get, columns) for row in rows)))
    return "\n".join([header, "|---" * len(columns) + "|", *lines])


def main(names, replicates=None):
    if unknown := set(names) - set(SETTINGS):
        sys.exit(f"No setting {', '.join(sorted(unknown))}. Choose among {', '.join(SETTINGS)}.")
    for name in names or SETTINGS:
        setting, rows, verdicts, previous = SETTINGS[name], [], [], None
        print(f"\n{heading(name, replicates)}", flush=True)
        for (case, interval), found in setting.measure(replicates).items():
            if target := setting.cases[case].targets.get(interval):
                verdicts.append(f"{case}; {interval}: {'; '.join(target.shortfalls(found)) or f'meets {target}'}")
            if found.missing < 1:
                rows.append(cells("" if case == previous else case, interval, found))
                previous = case
        print(table(rows), flush=True)
        for verdict in verdicts:
            print(verdict, file=sys.stderr)


if __name__ == "__main__":
    main(sys.argv[1:])

"""Print the tables of docs/intervals.md. Arguments choose among the settings by name."""

import sys

from . import cohorts, fleets, growth, lifetimes, regression

SETTINGS = lifetimes.SETTINGS | growth.SETTINGS | cohorts.SETTINGS | regression.SETTINGS | fleets.SETTINGS
COLUMNS = "Case", "Interval", "Covers, %", "Too high", "Too low", "Worst point", "Median width", "None", "Target"


def table_row(case, interval, found, target):
    cells = [
        case,
        interval,
        f"{100 * found.covered:.1f} ± {100 * found.error:.1f}",
        f"{100 * found.too_high:.1f}",
        f"{100 * found.too_low:.1f}",
        f"{100 * found.worst:.1f}" if found.worst != found.covered else "",
        f"{float(f'{found.width:.3g}'):,g}",
        f"{100 * found.missing:.1f}" if found.missing >= 0.0005 else "",
        "" if target is None else "; ".join(target.shortfalls(found)) or f"{target}: met",
    ]
    return f"| {' | '.join(cells)} |"


def main(names, replicates=None):
    if unknown := set(names) - set(SETTINGS):
        sys.exit(f"No setting {', '.join(sorted(unknown))}. Choose among {', '.join(SETTINGS)}.")
    for name in names or SETTINGS:
        setting, previous = SETTINGS[name], None
        print(f"\n### {name}\n\n{' '.join(setting.draw_and_fit.__doc__.split())}", end=" ")
        print(
            f"{replicates or setting.replicates:,} replicates.\n\n| {' | '.join(COLUMNS)} |\n{'|---' * len(COLUMNS)}|"
        )
        for (case, interval), found in setting.measure(replicates).items():
            if found.missing == 1 and interval not in setting.cases[case].targets:
                continue
            target = setting.cases[case].targets.get(interval)
            print(table_row("" if case == previous else case, interval, found, target), flush=True)
            previous = case


if __name__ == "__main__":
    main(sys.argv[1:])

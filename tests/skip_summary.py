"""End a run by saying which tests did not run, and why."""

from collections import Counter, defaultdict


def pytest_terminal_summary(terminalreporter, config):
    files_by_reason = defaultdict(Counter)
    for report in terminalreporter.stats.get("skipped", []):
        _, _, reason = report.longrepr
        files_by_reason[reason.removeprefix("Skipped: ")][report.fspath] += 1
    lines = []
    for reason, files in sorted(files_by_reason.items()):
        lines.append(f"{files.total()} skipped, because {reason}:")
        lines += [f"  {count:3} in {file}" for file, count in sorted(files.items())]
    if config.option.markexpr == "not slow":
        lines.append("The slow tier was left out; `make test-all` runs it too.")
    if lines:
        terminalreporter.section("not run")
        terminalreporter.write_line("\n".join(lines))

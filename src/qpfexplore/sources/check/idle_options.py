"""An option that had no effect must not pass for one that was obeyed."""

from qpfexplore.sources.log import Log
from qpfexplore.sources.options import FLAGS_BY_ROLE, Options


def name_idle_options(options: Options, log: Log) -> None:
    stated = {("ignore", name): f"--ignore {name}" for name in options.ignore}
    for option in ("variables", *FLAGS_BY_ROLE):
        flag = "var" if option == "variables" else option.replace("_", "-")
        for key, value in getattr(options, option).items():
            stated[option, key] = f"--{flag} {key}={value}" if key else f"--{flag} {value}"
    for option in ("date_order", "decimal", "encoding", "sheet"):
        if getattr(options, option):
            stated[option, ""] = f"--{option.replace('_', '-')} {getattr(options, option)}"
    if options.lead_units:
        stated["lead_units", ""] = f"--units lead={options.lead_units}"
    if options.duplicates == "drop":
        stated["duplicates", ""] = "--duplicates drop"
    for key, text in stated.items():
        if key not in log.obeyed:
            log.note(f"{text} had no effect on these forecasts and observations")

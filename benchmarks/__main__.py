"""Run benchmarks, and write their tables into benchmarks/results."""

import argparse
import importlib
import inspect
import sys
import traceback
from pathlib import Path

from . import report


def measure(name, folder):
    """The table of `module.function`. A function with a parameter `folder` is given `--data`."""
    module, function = name.split(".")
    run = getattr(importlib.import_module(f"benchmarks.{module}"), function)
    return run(folder=folder) if "folder" in inspect.signature(run).parameters else run()


def main(arguments=None):
    pages = report.pages()
    topics = {page.stem: [name for name in pages if pages[name] == page] for page in pages.values()}
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog="\n".join(f"{topic}: {' '.join(names)}" for topic, names in topics.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "names", nargs="*", help="topics or tables, as listed below; by default all"
    )
    parser.add_argument(
        "--data", type=Path, metavar="FOLDER", help="holds the data sets that are in no package"
    )
    given = parser.parse_args(arguments)
    if unknown := set(given.names) - {*pages, *topics}:
        parser.error(f"no such topic or table: {', '.join(sorted(unknown))}")
    if given.data and not given.data.is_dir():
        parser.error(f"no such folder: {given.data}")
    chosen = [name for each in given.names or pages for name in topics.get(each, [each])]
    stamp, failed = report.stamp(), []
    for name in dict.fromkeys(chosen):
        try:
            table = report.markdown(measure(name, given.data))
        except Exception:  # a whole run takes hours, and the other tables are still wanted
            traceback.print_exc()
            failed.append(name)
            continue
        print(name, table, sep="\n", flush=True)
        report.write(pages[name], name, table, stamp)
    if failed:
        sys.exit(f"Failed, and left as they were: {', '.join(failed)}")


if __name__ == "__main__":
    main()

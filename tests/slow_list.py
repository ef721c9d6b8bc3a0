"""A pytest plugin that marks the tests that slow.txt lists, and writes that list anew when it is asked to."""

import re
import warnings
from pathlib import Path

import pytest

SLOW_LIST = Path(__file__).with_name("slow.txt")
QUICK_SECONDS = 360  # two cores then take three minutes, which leaves two of the five for starting up and slow spells


def pytest_addoption(parser):
    parser.addoption("--write-slow-list", action="store_true", help="run every test, and write tests/slow.txt anew")


def pytest_configure(config):
    """Leave no test out if the list is to be written, or if each test was asked for by its name."""
    by_name = all("::" in argument for argument in config.args)
    only_some = config.args_source is not config.ArgsSource.TESTPATHS or config.option.keyword or config.option.maxfail
    if config.option.write_slow_list and only_some:
        raise pytest.UsageError("--write-slow-list must time every test, so give it no file, no -k and no -x.")
    if config.option.write_slow_list or by_name and config.option.markexpr == "not slow":
        config.option.markexpr = ""


@pytest.hookimpl(tryfirst=True)  # the marks must be there before -m reads them
def pytest_collection_modifyitems(config, items):
    """Mark the tests that slow.txt lists, and put the longest first."""
    rows = re.findall(r"^([\d.]+)s +call +(.+)$", SLOW_LIST.read_text(encoding="utf-8"), re.MULTILINE)
    listed = {name: float(seconds) for seconds, name in rows}
    for item in items:
        if item.nodeid in listed:
            item.add_marker(pytest.mark.slow)
    items.sort(key=lambda item: -listed.get(item.nodeid, 0))
    stale = sorted(listed.keys() - {item.nodeid for item in items})
    if stale and config.args_source is config.ArgsSource.TESTPATHS:
        warnings.warn(f"{SLOW_LIST.name} lists tests that do not exist: {stale}", stacklevel=1)


def pytest_terminal_summary(terminalreporter, exitstatus, config):
    """List the longest tests, until the rest take no more than QUICK_SECONDS together."""
    finished = exitstatus in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED)
    if not (config.option.write_slow_list and finished) or hasattr(config, "workerinput"):  # a worker saw only some
        return
    reports = [r for group in terminalreporter.stats.values() for r in group if isinstance(r, pytest.TestReport)]
    # Every set-up counts among the rest, since a shared fixture is still built for any quick test that uses it.
    rest, rows = sum(report.duration for report in reports), []
    for report in sorted(reports, key=lambda report: -report.duration):
        if report.when == "call" and rest > QUICK_SECONDS:
            rows.append(f"{report.duration:.1f}s call {report.nodeid}")
            rest -= report.duration
    header = [line for line in SLOW_LIST.read_text(encoding="utf-8").splitlines() if line.startswith("#")]
    SLOW_LIST.write_text("\n".join([*header, "", *rows, ""]), encoding="utf-8", newline="\n")
    terminalreporter.write_line(f"{SLOW_LIST.name} now lists {len(rows)} tests. The rest took {rest:.0f} s together.")

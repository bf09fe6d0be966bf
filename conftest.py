"""With SDR_RETRO_NO_SKIP=1, as in CI, a skip is a failure."""

import os

import pytest

# The measured data is not ours to distribute, so a clone may well lack it.
MAY_SKIP = "needs the measured data"


def _refuse_skip(report):
    skipped = report.skipped and not hasattr(report, "wasxfail")
    if skipped and os.environ.get("SDR_RETRO_NO_SKIP") and MAY_SKIP not in str(report.longrepr):
        report.outcome = "failed"
        report.longrepr = f"skipped, which SDR_RETRO_NO_SKIP forbids: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _refuse_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _refuse_skip((yield))

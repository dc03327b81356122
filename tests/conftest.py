import os
import shutil
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from fixfilt.cli import main
from tests.fake_tools import fake_tool  # noqa: F401

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


HDL_TOOLS = {"verilator", "iverilog", "vvp", "yosys"}
"""CI runs the tests that need one of these a second time, with its newest release."""


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    for item in items:
        tools = {tool for mark in item.iter_markers("needs") for tool in mark.args}
        if missing := sorted(tool for tool in tools if not shutil.which(tool)):
            item.add_marker(pytest.mark.skip(reason=f"not installed: {', '.join(missing)}"))
        if tools & HDL_TOOLS:
            item.add_marker(pytest.mark.hdl_tools)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"no test may skip under CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session", autouse=True)
def _cache_of_its_own(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FIXFILT_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@dataclass
class Finished:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run the command in this process: `cli("run", spec, ...)`."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Finished(stop.value.code, *capsys.readouterr())

    return run

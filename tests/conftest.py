import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

# Parallel test workers would otherwise each start a thread per core.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ["LSLAPICFG"] = str(Path(__file__).parent / "support" / "lsl_loopback.cfg")
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

import pytest  # noqa: E402
from filelock import FileLock  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

from support.platforms import REASONS, WINDOWS  # noqa: E402

collect_ignore = [] if WINDOWS else ["windows"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    return _never_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _never_skipped_in_ci((yield))


def _never_skipped_in_ci(report):
    if report.skipped and os.environ.get("CI"):
        stated = any(reason in report.longrepr[2] for reason in REASONS)
        if stated and (sys.platform, sys.version_info[:2]) != ("linux", (3, 11)):
            return report
        report.outcome = "failed"
        report.longrepr = f"Nothing may be skipped in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def shared_data():
    """Other people's recordings, which may be tested against but not shipped."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference recordings are not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def x_display():
    """The DISPLAY of a virtual screen, for the cue window. Windows uses its own desktop."""
    if not find_spec("psychopy"):
        pytest.skip(REASONS[2])
    if WINDOWS:
        yield os.environ.get("DISPLAY", "")
        return
    if not shutil.which("Xvfb"):
        pytest.skip("Xvfb is not installed")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1280x720x24", "-nolisten", "tcp"]
    with subprocess.Popen(
        [*command, "-noreset"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as server:
        yield ":" + server.stdout.readline().decode("ascii").strip()
        server.terminate()


@pytest.fixture(scope="session")
def qt():
    pytest.importorskip(
        "PyQt6.QtWidgets", reason="Qt lacks a system library; see the README", exc_type=ImportError
    )


@pytest.fixture
def run_cli():
    from typer.testing import CliRunner

    from cortirig.cli.main import build_app

    def run(*args, **options):
        return CliRunner().invoke(
            build_app(), list(map(str, args)), catch_exceptions=False, **options
        )

    return run


@pytest.fixture(scope="session")
def simulated(tmp_path_factory, worker_id):
    """Simulates a session once per test run, for all workers. Do not change the file."""
    import hashlib

    base = tmp_path_factory.getbasetemp()
    folder = (base if worker_id == "master" else base.parent) / "simulated"
    folder.mkdir(exist_ok=True)

    def simulate(protocol, profile="control", seed=1, side="right", amplifier=None, **settings):
        import mocks

        key = repr((protocol, profile, seed, side, amplifier, sorted(settings.items())))
        path = folder / f"{hashlib.sha256(key.encode('utf-8')).hexdigest()[:16]}.h5"
        with FileLock(path.with_suffix(".building")):
            if not path.exists():
                mocks.simulate(
                    protocol,
                    path,
                    amplifier=amplifier,
                    profile=profile,
                    seed=seed,
                    side=side,
                    settings=settings,
                )
        return path

    return simulate

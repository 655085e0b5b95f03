from cortirig.cli.common import RigOption, SideOption
from cortirig.desktop import require_screen


def command(rig: RigOption, side: SideOption = None) -> None:
    """Watch the live signals, test the muscles and zero the sensors. Nothing is recorded."""
    from rig.config.load import load_rig

    path = load_rig(rig).path or rig
    require_screen("test the signals with cortirig check")
    from cortirig.console.app import run_monitor
    from cortirig.console.job import Job

    run_monitor(Job(rig=path, side=side))

from pathlib import Path
from typing import Annotated

import typer

from cortirig.cli.common import SideOption, progress_bars, say
from cortirig.cli.visit import NoAnalysisOption, ParticipantOption
from rig.errors import CortirigError, suggest


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The study's folder.")],
    participant: ParticipantOption,
    visit: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="The visit's number. Default: the latest."),
    ] = None,
    side: SideOption = None,
    no_analysis: NoAnalysisOption = False,
) -> None:
    """Write one page of a visit's quality, behaviour and results, beside the earlier visits."""
    from analysis.planned import checked_plan
    from cortirig.standing import courses
    from cortirig.visit_page.page import write_visit_page
    from rig.study.catalogue import Catalogue

    study = Catalogue.of_folder(folder)
    everybody = courses(checked_plan(folder), study)
    own = [course for course in everybody if study.same(course.participant, participant)]
    if not own:
        known = dict.fromkeys(course.participant for course in everybody)
        remedy = suggest(participant, known) if known else "Name the study's folder."
        raise CortirigError(f"There is no participant {participant} in {folder}.", remedy=remedy)
    arms = [course for course in own if side in (None, course.side)]
    if not arms:
        raise CortirigError(
            f"{participant} has no recording of the {side} arm.", remedy="Leave out --side."
        )
    # Where only one arm was tested at that visit, the other's lack of it is no error.
    recorded = [one for one in arms if visit is None or one.visit(visit).records]
    for course in recorded or arms:
        with progress_bars() as progress:
            page = write_visit_page(study, course, visit, not no_analysis, progress)
        say(f"Visit page: {page}")

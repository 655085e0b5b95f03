from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cortirig.cli.common import JsonOption, print_json, print_table, say, warn
from rig.errors import ConfigError

if TYPE_CHECKING:
    from analysis.stats.table import Comparison

_PLAN = "For --test sample-size"


def command(
    table: Annotated[Path | None, typer.Argument(help="A CSV, TSV or xlsx table.")] = None,
    value: Annotated[str | None, typer.Option(metavar="COL", help="The measure to test.")] = None,
    group: Annotated[
        str | None, typer.Option(metavar="COL", help="The column of groups, or of visits.")
    ] = None,
    within: Annotated[
        str | None,
        typer.Option(metavar="COL", help="The within-subject factor, such as visit."),
    ] = None,
    test: Annotated[
        str | None,
        typer.Option(
            metavar="T",
            help="student, welch, paired, anova, levene, ancova, rank-sum, signed-rank, "
            "friedman, pearson, mixed, icc or sample-size. Default: student, or mixed with "
            "--within.",
        ),
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COL=VALUE",
            help="Use only the rows that match. You can also write !=, < and >. Repeatable.",
        ),
    ] = None,
    laterality: Annotated[
        tuple[str, str] | None,
        typer.Option(
            metavar="CONTRA IPSI",
            help="In place of --value: (contra − ipsi) / (contra + ipsi) of two columns.",
        ),
    ] = None,
    covariate: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COL", help="The second measure, for ancova and pearson. Repeatable for mixed."
        ),
    ] = None,
    participant: Annotated[
        str | None, typer.Option(metavar="COL", help="The column of IDs, for paired tests.")
    ] = None,
    effect_size: Annotated[
        float | None,
        typer.Option(
            help="The expected effect, in SDs or as r, if you have no table.", rich_help_panel=_PLAN
        ),
    ] = None,
    power: Annotated[
        float, typer.Option(help="The statistical power that you want.", rich_help_panel=_PLAN)
    ] = 0.8,
    design: Annotated[
        str | None,
        typer.Option(
            metavar="D",
            help="With --effect-size: groups (default), paired, interaction or correlation.",
            rich_help_panel=_PLAN,
        ),
    ] = None,
    correlation: Annotated[
        float | None,
        typer.Option(
            help="The correlation between two visits. If you give it, the effect is in SDs of "
            "the measure and not of its change.",
            rich_help_panel=_PLAN,
        ),
    ] = None,
    dropout: Annotated[
        float,
        typer.Option(
            help="The fraction of participants who are expected to drop out.", rich_help_panel=_PLAN
        ),
    ] = 0.0,
    as_json: JsonOption = False,
) -> None:
    """Compare groups or visits in any table, estimate reliability, or plan a sample size."""
    from analysis import stats

    test = test or ("mixed" if within else "student")
    planning = test.lower().replace("_", "-") == "sample-size"
    if not planning and (effect_size is not None or dropout):
        raise ConfigError("--effect-size and --dropout go with --test sample-size.")
    if effect_size is None:
        if design or correlation is not None:
            raise ConfigError(
                "--design and --correlation go with --test sample-size and --effect-size. With a "
                "table, its --group, --within and --covariate give the design."
            )
        measure = value or laterality
        if table is None or measure is None or (value and laterality):
            raise ConfigError(
                "Name a table and either --value COL or --laterality CONTRA IPSI, as in: "
                "cortirig compare results.csv --value delay_ms --group group"
            )
        if planning:
            design, test = _pilot_design(group, within, covariate)
        result = stats.compare(
            table,
            measure,
            group,
            test=test,
            where=where or (),
            covariate=covariate,
            participant=participant,
            within=within,
        )
        for text in result.warnings:
            warn(text)
        if not planning:
            print_json(result.to_json()) if as_json else _print(result)
            return
        effect_size = _pilot_effect(result)
    _plan(effect_size, power, (design or "groups").lower(), correlation, dropout, as_json)


def _pilot_design(
    group: str | None, within: str | None, covariates: list[str] | None
) -> tuple[str, str]:
    """The design that a pilot's table has, and the test that gives its effect."""
    if within:
        return "interaction" if group else "paired", "mixed" if group or covariates else "paired"
    return ("correlation", "pearson") if covariates and not group else ("groups", "student")


def _pilot_effect(result: "Comparison") -> float:
    from analysis.stats import StatResult
    from analysis.stats.repeated import MixedResult

    if isinstance(result, MixedResult):
        return result.estimate / (2**0.5 * result.residual_sd)  # in SDs of a person's change
    assert isinstance(result, StatResult)
    return (result.estimate if result.test == "pearson" else result.effect_size) or 0.0


def _plan(
    effect: float,
    power: float,
    design: str,
    correlation: float | None,
    dropout: float,
    as_json: bool,
) -> None:
    from analysis.stats import sample_size

    size = sample_size(effect, power, design=design, correlation=correlation, dropout=dropout)
    groups = 2 if design in ("groups", "interaction") else 1
    if as_json:
        plan = {"effect_size": effect, "power": power, "alpha": 0.05, "per_group": size}
        plan |= {"total": groups * size, "dropout": dropout}
        named = {"test": "sample-size", "p_value": None, "design": design}
        print_json(named | plan | {"correlation": correlation})
        return
    sds = f"{abs(effect):.3g} SD" + (" of the change" if correlation is None else "")
    what = {
        "groups": f"An effect of {abs(effect):.3g} SD",
        "paired": f"A change of {sds}",
        "interaction": f"A difference between two groups' changes of {sds}",
        "correlation": f"A correlation of {abs(effect):.3g}",
    }[design]
    say(
        f"{what} needs {size} participants{' per group' * (groups == 2)} for {100 * power:g} % "
        "power at α = 0.05 (two-sided)"
        + (f", if {100 * dropout:g} % of them drop out." if dropout else ".")
    )


def _print(result: "Comparison") -> None:
    from analysis.stats.reliability import Reliability
    from analysis.stats.repeated import MixedResult

    if isinstance(result, MixedResult):
        rows = [
            [
                ", ".join(filter(None, (mean.group, mean.within))),
                mean.n,
                f"{mean.estimate:.4g}",
                "{:.4g} to {:.4g}".format(*mean.estimate_ci),
            ]
            for mean in result.means
        ]
        print_table(["", "n", "Estimated mean", "95 % CI"], rows)
        say(f"\n{result.summary()}\n\nType III tests, with Satterthwaite's degrees of freedom:")
        for effect in result.effects:
            say(f"  {effect.term}: {effect.summary()}")
        return
    print_table(
        ["", "n", "Mean", "SD", "Median"],
        [[g.name, g.n, *(f"{x:.4g}" for x in (g.mean, g.sd, g.median))] for g in result.groups],
    )
    say(f"\n{result.test}: {result.summary()}")
    if isinstance(result, Reliability):
        say("95 % limits of agreement: {:.4g} to {:.4g}".format(*result.agreement.limits))
        return
    if result.estimate_ci:
        first, second = (group.name for group in result.groups)
        what = "r" if result.test == "pearson" else f"{second} − {first}"
        low, high = result.estimate_ci
        say(f"{what} = {result.estimate:.4g}, 95 % CI {low:.4g} to {high:.4g}")
    for name, related in result.related.items():
        say(f"  {name}: {related.summary()}")

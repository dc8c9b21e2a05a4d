"""From a scenario file to the life and the usage profiles of a spares plan."""

from pathlib import Path

import msgspec

from decision.lives import CompetingRisks, Life, Mixture, Weibull
from decision.planning.spares import Profile
from fleetwear.workflows.plan.tables import open_table
from replay.readers.options import ReadOptions
from schemas.errors import InputError
from schemas.model_file import read_text
from schemas.spares_scenario import LifeSection, SparesScenario


def read_scenario(path: Path) -> SparesScenario:
    """Raises InputError, naming the file and the field."""
    try:
        scenario = msgspec.toml.decode(read_text(path), type=SparesScenario)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from error
    uses = (scenario.use_per_year, scenario.profiles, scenario.usage)
    if sum(use is not None for use in uses) > 1:
        raise InputError(f"{path}: give only one of use_per_year, profiles and usage")
    return scenario


def scenario_life(section: LifeSection) -> Life:
    try:
        if section.family == "weibull":
            if section.shape is None or section.scale is None or section.parts:
                raise InputError('family "weibull" takes a shape and a scale, and no parts')
            return Weibull(section.shape, section.scale)
        if not section.parts or (section.shape, section.scale) != (None, None):
            raise InputError(f'family "{section.family}" takes parts, each with a shape and scale')
        parts = tuple(Weibull(part.shape, part.scale) for part in section.parts)
        if section.family == "competing":
            return CompetingRisks(parts)
        return Mixture(tuple(part.weight or 0.0 for part in section.parts), parts)
    except InputError as error:
        raise InputError(f"life: {error}") from error


def scenario_profiles(
    scenario: SparesScenario, folder: Path, options: ReadOptions
) -> list[Profile] | None:
    """The profiles that the scenario gives, or that k-means finds; None if it has no use."""
    if scenario.use_per_year is not None:
        return [Profile("steady", 1.0, scenario.use_per_year)]
    if scenario.profiles is not None:
        return [Profile(name, p.share, p.use_per_year) for name, p in scenario.profiles.items()]
    if scenario.usage is None:
        return None
    from decision.planning.spares_profiles import find_profiles

    if not scenario.usage.columns:
        raise InputError("usage.columns is empty")
    path, life_column = folder / scenario.usage.file, scenario.usage.columns[0]
    table = open_table(path, options, scenario.usage.columns)
    records = {name: table.amounts(name) for name in scenario.usage.columns}
    try:
        found = find_profiles(records, scenario.usage.clusters)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return [
        Profile(
            ", ".join(f"{name} {use:,.4g}" for name, use in profile.use_per_period.items()),
            profile.share,
            profile.use_per_period[life_column] * scenario.periods_per_year,
        )
        for profile in found
    ]

"""From settings to the package's own objects."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import pysae
from pysae.cli.options import GROUPS, MODELS, OF_MODELS, OPTIONS
from pysae.cli.settings import Analysis, Settings
from pysae.errors import InputError, choose, listing, warn
from pysae.inputs.areas import Areas
from pysae.inputs.survey import Survey
from pysae.models.base import Model
from pysae.models.priors import Priors
from pysae.population.population import Population

_NEEDS = {
    **dict.fromkeys(("covariate", "threshold_on", "calibrate", "block", "fill_km"), "population"),
    **dict.fromkeys(("map_parent", "map_crs", "map_layer"), "map"),
    "frame_column": "frame",
    "units_size": "units",
    "benchmark_se": "benchmark",
    "pixel_maps": "population",
}


@dataclass(frozen=True)
class Data:
    """What a model is fitted to."""

    survey: Survey
    areas: Areas
    population: Population | None


def pick(settings: Settings, *names: str) -> dict[str, Any]:
    """Those of these settings that were given."""
    return {name: settings[name] for name in names if name in settings}


def read_data(settings: Settings) -> Data:
    """Read the survey, the map and the population."""
    if "survey" not in settings:
        raise InputError("The analysis names no `survey` file. Add one.")
    for name, other in _NEEDS.items():
        if settings.get(name, False) is not False and other not in settings:
            raise InputError(f"{OPTIONS[name].flag} needs {OPTIONS[other].flag}. Give that too.")
    keywords = pick(settings, *(option.name for option in GROUPS["survey"]))
    if settings.get("likelihood") == "poisson":
        keywords.setdefault("kind", "count")
    survey = Survey(settings["survey"], **keywords)
    if "map" in settings or "neighbours" in settings:
        areas = Areas(
            settings.get("map"),
            id=settings.get("map_id", settings.get("area")),
            parent=settings.get("map_parent"),
            neighbours=settings.get("neighbours"),
            crs=settings.get("map_crs"),
            layer=settings.get("map_layer"),
        )
    else:
        areas = survey.own_areas()
    areas.group(settings.get("by"))
    return Data(survey, areas, _population(settings, areas))


def _population(settings: Settings, areas: Areas) -> Population | None:
    frame = settings.get("frame")
    names: Settings = {"columns": settings.get("frame_column"), "rename": settings.get("rename")}
    if "population" in settings and "units" in settings:
        raise InputError("Give the population as a raster or as --units, not as both.")
    if "population" in settings:
        more = pick(settings, "threshold_on", "calibrate", "block", "fill_km")
        covariates = settings.get("covariate")
        return Population.from_raster(
            settings["population"], areas, frame=frame, covariates=covariates, **names, **more
        )
    if "units" in settings:
        from pysae.inputs.tables import Table

        table = Table(settings["units"], "the population's units (--units)")
        there = {k: v for k, v in pick(settings, "urban", "lon", "lat").items() if table.find(v)}
        area = areas.name if table.find(areas.name) else settings.get("area", areas.name)
        size = settings.get("units_size")
        return Population.from_units(
            settings["units"], areas, area=area, size=size, frame=frame, **names, **there
        )
    return None if frame is None else Population.from_frame(frame, areas, **names)


def make_models(analysis: Analysis) -> dict[str, Model]:
    """Each model. A shared option goes to those that have it, and must suit at least one."""
    shared = pick(
        analysis.shared, *(option.name for group in OF_MODELS for option in GROUPS[group])
    )
    models, used = {}, set[str]()
    for name, own in analysis.models.items():
        choose("--model", own["model"], MODELS)
        kind = getattr(pysae, MODELS[own["model"]])
        has = {item.name.replace("priors", "prior") for item in fields(kind)}
        _refuse_idle(set(own) - has - {"model"}, [own["model"]])
        given = {key: value for key, value in (shared | own).items() if key in has}
        used |= set(given)
        if "prior" in given:
            given["priors"] = _priors(given.pop("prior"))
        models[name] = kind(**given)
    _refuse_idle(set(shared) - used, [own["model"] for own in analysis.models.values()])
    if "covariate" in analysis.shared and not any(hasattr(m, "formula") for m in models.values()):
        warn("Direct estimates use no --covariate.")
    return models


def _refuse_idle(names: set[str], models: list[str]) -> None:
    if names:
        flags = ", ".join(OPTIONS[name].flag for name in sorted(names))
        raise InputError(
            f"The model {listing(dict.fromkeys(models))} has no use for {flags}. Take that away, "
            "or choose another --model."
        )


def _priors(given: dict[str, str]) -> Priors:
    priors: dict[str, Any] = {}
    for key, text in given.items():
        choose("A prior's name", name := key.replace("-", "_"), (f.name for f in fields(Priors)))
        try:
            first, second = map(float, text.split(","))
        except ValueError:
            raise InputError(
                f"The prior of {name} is {text!r}; give two numbers, as 1,0.05."
            ) from None
        priors[name] = Priors.kind(name)(first, second)
    return Priors(**priors)

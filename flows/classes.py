"""The flow of the class estimate, which publishes nothing."""

from malariacube.features.classes.estimates import RegionEstimate
from malariacube.features.classes.stages import class_estimates
from malariacube.flows.mapping import calibrate, make_ensembles, make_plans, prepare_regions
from malariacube.flows.stages.burden import falciparum_maps
from malariacube.flows.stages.estimate import fit
from malariacube.planning.plan import regions_of
from malariacube.readers.inputs import Inputs
from malariacube.runtime.run import Run


def classes_from_raster(run: Run, inputs: Inputs) -> dict[str, RegionEstimate]:
    return class_estimates(run, inputs, prepare_regions(run, inputs), {})


def classes_from_maps(run: Run, inputs: Inputs) -> dict[str, RegionEstimate]:
    plans = calibrate(run, inputs, make_plans(run, inputs))
    ensembles = make_ensembles(run, plans, fit(run, plans))
    return class_estimates(run, inputs, regions_of(plans), falciparum_maps(ensembles))

import pytest

from malariacube import InputError, load_settings
from malariacube.readers.settings import parse_overrides


def test_a_preset_only_sets_defaults(project):
    model = load_settings(project.write(), {"preset": "published", "model.posterior_draw": True}).model
    assert (model.likelihood, model.zero_mask_after, model.posterior_draw) == ("normal", 1, True)
    assert (model.pf.slope_sd, model.pv.slope_sd, model.pv.log_tau) == (0.5, 2, (-0.5, 2))


def test_changing_the_preset_of_loaded_settings_changes_its_defaults(project):
    published = load_settings(project.write(), {"preset": "published"})
    assert load_settings(published, {"preset": "calibrated"}).model == load_settings(project.write()).model


def test_relative_paths_start_at_the_file(project, monkeypatch):
    config = project.write()
    monkeypatch.chdir("/")
    assert load_settings(config).covariates["rain"].path == str(project.folder / "rain.tif")


def test_overrides_are_toml_or_plain_text(project):
    overrides = parse_overrides(["years=[2001, 2003]", "name=My run", "units.1.id=CODE", "covariates.rain.band=2"])
    settings = load_settings(project.write(), overrides)
    assert (settings.all_years, settings.name, settings.units[1].id) == ((2001, 2002, 2003), "My run", "CODE")
    assert settings.covariates["rain"].band == 2


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ({"model.pf.slope_sdd": 1}, "`slope_sd`"),
        ({"years": [2020, 2010]}, "first year before the last"),
        ({"grid.resolution_arcmin": 7}, "does not divide 180"),
        ({"species": ["po"]}, "'pf' or 'pv'"),
        ({"units.7.id": "x"}, "names no setting"),
    ],
)
def test_a_faulty_setting_is_named(project, override, message):
    with pytest.raises(InputError, match=message):
        load_settings(project.write(), override)

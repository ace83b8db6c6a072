import hashlib
import json
from importlib.resources import files
from pathlib import Path

import pystac
import pytest
from pystac.validation import JsonSchemaSTACValidator

from support.published import published


@pytest.fixture
def validator():
    """The schemas that pystac ships. The empty allow list forbids fetching any other."""
    validator = JsonSchemaSTACValidator(allow_list=[])
    for name in ("datacube/v2.2.0", "projection/v2.0.0", "file/v2.1.0"):
        text = files("pystac.extensions").joinpath(f"json-schema/{name}.json").read_text()
        validator.schema_cache[f"https://stac-extensions.github.io/{name}/schema.json"] = json.loads(text)
    # The datacube schema allows PROJJSON, which is an object, in place of the EPSG code that we give.
    projjson = "https://proj.org/schemas/v0.4/projjson.schema.json"
    validator.schema_cache[projjson] = {"$schema": "http://json-schema.org/draft-07/schema#", "type": "object"}
    return validator


def test_a_release_is_a_valid_stac_item_whose_assets_are_there(tmp_path_factory, validator):
    release = published(tmp_path_factory)
    stored = json.loads(Path(release.url, "stac.json").read_text())
    assert len(pystac.validation.validate_dict(stored, validator=validator)) == 4

    item = pystac.Item.from_file(f"{release.url}/stac.json")
    assert (item.id, item.bbox) == (release.id, [10, 0, 12, 1])
    assert (item.common_metadata.start_datetime.year, item.common_metadata.end_datetime.year) == (2019, 2021)
    assert set(item.properties["cube:variables"]) == set(release.cube.data_vars)
    assert all(Path(asset.get_absolute_href()).exists() for asset in item.assets.values())
    digest = hashlib.sha256(Path(release.report).read_bytes()).hexdigest()
    assert item.assets["report.html"].extra_fields["file:checksum"] == f"1220{digest}"

    stored["properties"]["cube:dimensions"]["lat"]["axis"] = "north"
    with pytest.raises(pystac.STACValidationError):
        pystac.validation.validate_dict(stored, validator=validator)

"""The public services. Their pages are smaller than the real ones, so that every answer has several."""

import io
import json
import math
import re
import zipfile
from functools import cached_property
from urllib.parse import urlencode

import numpy as np
import pandas as pd

from support.publishers.mozambique import NAMES, geotiff, letters
from support.publishers.server import NOT_FOUND, Answer, StandIn, as_file, as_json


def records(table):
    return json.loads(table.to_json(orient="records"))


class GeoBoundaries(StandIn):
    """Its links lead through a redirect, as GitHub's do."""

    def answer(self, request):
        if match := re.fullmatch(r"/api/current/gbOpen/(\w+)/ADM(\d)/", request.path):
            iso3, level = match[1], int(match[2])
            if iso3 == "ALL":
                return as_json([self._about(*key) for key in self.holdings.boundaries if key[1] == level])
            return as_json(self._about(iso3, level)) if (iso3, level) in self.holdings.boundaries else NOT_FOUND
        if request.path.startswith("/raw/"):
            return Answer(status=302, headers={"Location": request.path.replace("/raw/", "/media/")})
        if match := re.fullmatch(r"/media/.*/geoBoundaries-(\w+)-ADM(\d)(_simplified)?\.geojson", request.path):
            shapes = self.holdings.boundaries[match[1], int(match[2])].rename(columns={"name": "shapeName"})
            ids = [f"{match[1]}{match[2]}B{row:014d}" for row in range(len(shapes))]
            shapes = shapes.assign(shapeISO="", shapeID=ids, shapeGroup=match[1], shapeType=f"ADM{match[2]}")
            return as_file(shapes.to_json(drop_id=True).encode(), request)
        return NOT_FOUND

    def _about(self, iso3, level):
        stem = f"{self.url}/raw/9469f09/releaseData/gbOpen/{iso3}/ADM{level}/geoBoundaries-{iso3}-ADM{level}"
        return {
            "boundaryID": f"{iso3}-ADM{level}-00000001",
            "boundaryISO": iso3,
            "boundaryYearRepresented": "2019",
            "boundaryType": f"ADM{level}",
            "boundaryLicense": "Creative Commons Attribution 3.0 Intergovernmental Organisations (CC BY 3.0 IGO)",
            "admUnitCount": str(len(self.holdings.boundaries[iso3, level])),
            "gjDownloadURL": f"{stem}.geojson",
            "simplifiedGeometryGeoJSON": f"{stem}_simplified.geojson",
        }


class WorldPop(StandIn):
    YEARS = {
        "G2_CN_POP_R25A_1km": range(2015, 2024),
        "wpicuadj1km": range(2000, 2021),
        "G2_MOS_POP_R25A_1km": range(2015, 2024),
        "wpgp1km": range(2000, 2021),
    }

    def answer(self, request):
        if match := re.fullmatch(r"/GIS/Population/\w+/(\d{4})/(\w+)/\w+\.tif", request.path):
            countries = [match[2]] if match[2] in NAMES.values() else NAMES.values()
            people = np.fmax.reduce([self.holdings.people(iso3, int(match[1])) for iso3 in countries])
            return as_file(geotiff(people, 2.5, -99999.0), request)
        dataset = request.path.removeprefix("/rest/data/pop/")
        if dataset not in self.YEARS:
            return NOT_FOUND
        iso3 = request.get("iso3", "WCD")
        listed = [self._record(dataset, iso3, year) for year in self.YEARS[dataset]]
        if request.get("id"):
            return as_json({"data": next(record for record in listed if record["id"] == request.get("id"))})
        if iso3 == "WCD":
            return as_json({"data": [{key: record[key] for key in ("id", "title", "popyear")} for record in listed]})
        return as_json({"data": listed if iso3 in NAMES.values() else []})

    def _record(self, dataset, iso3, year):
        stem = f"{self.url}/GIS/Population/{dataset}/{year}/{iso3}/{iso3.lower()}_pop_{year}_1km"
        about = {"id": str(70000 + year), "title": f"Population in {year}", "popyear": str(year), "iso3": iso3}
        return about | {"files": [f"{stem}_ASCII_XYZ.zip", f"{stem}.tif"]}


class Who(StandIn):
    PAGE = 10

    def answer(self, request):
        indicator = request.path.removeprefix("/api/")
        if (facts := self._facts(indicator)) is None:
            return as_json({"error": {"code": "", "message": "No HTTP resource was found"}}, 404)
        name, value = re.fullmatch(r"(\w+) eq '(\w+)'", request.get("$filter")).groups()
        facts = facts[facts[name] == value]
        skip = int(request.get("$skip", 0))
        size = self.PAGE if name == "SpatialDim" else 1000
        answer = {
            "@odata.context": f"{self.url}/api/$metadata#{indicator}",
            "value": records(facts[skip : skip + size]),
        }
        if skip + size < len(facts):
            query = urlencode({"$filter": request.get("$filter"), "$skip": skip + size})
            answer["@odata.nextLink"] = f"{self.url}{request.path}?{query}"
        return as_json(answer)

    def _facts(self, indicator):
        if measure := {"MALARIA_EST_CASES": "Cases", "MALARIA_EST_DEATHS": "Deaths"}.get(indicator):
            names = {"iso3": "SpatialDim", "Year": "TimeDim", f"{measure}_Point": "NumericValue"}
            names |= {f"{measure}_Lower": "Low", f"{measure}_Upper": "High"}
            facts = self.holdings.estimates.rename(columns=names)[list(names.values())]
            return facts.assign(IndicatorCode=indicator, SpatialDimType="COUNTRY", Date="2024-12-11T09:00:00+01:00")
        path = self.holdings.data / f"world/national/{indicator}.csv"
        names = {"SpatialDimension": "SpatialDimType", "SpatialDimensionValueCode": "SpatialDim"}
        return pd.read_csv(path).rename(columns=names) if path.exists() else None


class Dhs(StandIn):
    """The regional prevalences at hand have no sample sizes, so each is given a synthetic one."""

    MOST_PER_PAGE = 8
    SAMPLE = 400
    SURVEYS = {2011: "MZ2011DHS", 2015: "MZ2015AIS", 2018: "MZ2018MIS"}

    def answer(self, request):
        endpoint = request.path.removeprefix("/rest/dhs/")
        if endpoint == "countries":
            codes = {"MZ": "MOZ", "MW": "MWI", "MD": "MDG", "": ""}
            rows = [{"DHS_CountryCode": dhs, "ISO3_CountryCode": iso3} for dhs, iso3 in codes.items()]
        elif endpoint == "geometry":
            survey = request.get("surveyIds")
            rows = [
                {"SurveyId": survey, "RegionID": self._region_id(survey, row.region), "Coordinates": row.geometry.wkt}
                for row in self.holdings.survey_regions.itertuples()
            ]
        elif endpoint == "data":
            is_national = request.get("breakdown", "national") == "national"
            rows = [
                row
                for row in self._data
                if row["IndicatorId"] in request.get("indicatorIds").split(",")
                and row["DHS_CountryCode"] in request.get("countryIds").split(",")
                and row["IsTotal"] == is_national
            ]
        else:
            return NOT_FOUND
        size = min(int(request.get("perPage", 100)), self.MOST_PER_PAGE)
        page = int(request.get("page", 1))
        on_page = rows[(page - 1) * size : page * size]
        counts = {"RecordsReturned": len(on_page), "RecordCount": len(rows), "TotalPages": math.ceil(len(rows) / size)}
        return as_json({"Data": on_page, "Page": page} | counts)

    def _region_id(self, survey, name):
        position = [letters(region) for region in self.holdings.survey_regions["region"]].index(letters(name))
        return f"MZ{survey[-3:]}{survey[2:6]}4310{position + 1:02d}"

    @cached_property
    def _data(self):
        rows = [
            self._row(row.year, row.region, indicator, percent, self.SAMPLE)
            for row in self.holdings.regional_prevalence.itertuples()
            for indicator, percent in (("ML_PMAL_C_RDT", row.rdt), ("ML_PMAL_C_MSY", row.microscopy))
            if not math.isnan(percent)
        ]
        care = self.holdings.care_seeking
        for row in care.itertuples():
            name = row.REGNAME.splitlines()[0]
            rows.append(self._row(2018, name, "ML_FEVT_C_ADV", row.MLFEVTCADV, row.MLFEVTCUNW))
        national = np.average(care["MLFEVTCADV"], weights=care["MLFEVTCNUM"])
        return [*rows, self._row(2018, "", "ML_FEVT_C_ADV", national, care["MLFEVTCUNW"].sum())]

    def _row(self, year, region, indicator, percent, sample):
        survey = self.SURVEYS[year]
        return {
            "DHS_CountryCode": "MZ",
            "SurveyId": survey,
            "SurveyYear": year,
            "IndicatorId": indicator,
            "Value": round(percent, 1),
            "CharacteristicLabel": region.title() or "Total",
            "RegionId": region and self._region_id(survey, region),
            "IsTotal": int(not region),
            "IsPreferred": 1,
            "DenominatorUnweighted": sample,
            "CILow": "",
            "CIHigh": "",
        }


class MalariaAtlas(StandIn):
    """A GeoServer, whose errors have the status 200. The Duffy-negative share is a synthetic constant."""

    MOST_FEATURES = 60
    COVERAGES = {
        "Interventions": [
            "Interventions__202106_Africa_Insecticide_Treated_Net_Use",
            "Interventions__202406_Africa_Insecticide_Treated_Net_Use",
            "Interventions__202508_Africa_Insecticide_Treated_Net_Use_Rate",
        ],
        "Accessibility": ["Accessibility__201501_Global_Travel_Time_to_Cities"],
        "Blood_Disorders": ["Blood_Disorders__201201_Global_Duffy_Negativity_Phenotype_Frequency"],
    }
    LAYERS = [f"Malaria:{v}_Global_{s}_Parasite_Rate_Surveys" for v in (202206, 202406) for s in ("Pf", "Pv")]

    def answer(self, request):
        workspace = request.path.split("/")[2]
        match request.get("service"), request.get("request"):
            case "WFS", "GetCapabilities":
                return _xml("wfs:WFS_Capabilities", "Name", self.LAYERS)
            case "WFS", "GetFeature" if request.get("typeNames") in self.LAYERS:
                return self._features(request)
            case "WCS", "GetCapabilities":
                return _xml("wcs:Capabilities", "wcs:CoverageId", self.COVERAGES[workspace])
            case "WCS", "DescribeCoverage":
                times = [f"{year}-01-01T00:00:00.000Z" for year in self.holdings.nets]
                return _xml("wcs:CoverageDescriptions", "gml:timePosition", times)
            case "WCS", "GetCoverage" if request.get("coverageId") in self.COVERAGES[workspace]:
                return Answer(self._coverage(workspace, " ".join(request.all("subset"))), states_length=False)
        return _xml("ows:ExceptionReport", "ows:ExceptionText", ["No such operation or layer"])

    def _coverage(self, workspace, subsets):
        if workspace == "Accessibility":
            return geotiff(self.holdings.travel_time, 5)
        if workspace == "Blood_Disorders":
            return geotiff(np.full_like(self.holdings.travel_time, 0.9), 5)
        year = re.search(r'time\("(\d{4})', subsets)
        use = self.holdings.nets[int(year[1]) if year else max(self.holdings.nets)]
        return geotiff([use, np.isnan(use)], 10)

    def _features(self, request):
        sites = self.holdings.sites.rename(columns={"lon": "longitude", "lat": "latitude", "positive": "pf_pos"})
        sites = sites[sites["country_id"].isin(re.findall("'(\\w+)'", request.get("cql_filter")))]
        sites = sites[: 0 if "_Pv_" in request.get("typeNames") else None].sort_values(request.get("sortBy").split(","))
        start = int(request.get("startIndex", 0))
        page = records(sites[start : start + min(int(request.get("count")), self.MOST_FEATURES)])
        features = [{"type": "Feature", "geometry": None, "properties": site} for site in page]
        counts = {"totalFeatures": len(sites), "numberMatched": len(sites), "numberReturned": len(page)}
        return as_json({"type": "FeatureCollection", "features": features, "timeStamp": request.time} | counts)


def _xml(root, tag, texts):
    items = "".join(f"<{tag}>{text}</{tag}>" for text in texts)
    return Answer(f'<?xml version="1.0" encoding="UTF-8"?><{root}>{items}</{root}>'.encode())


class WorldClim(StandIn):
    def answer(self, request):
        if match := re.fullmatch(r"/climate/worldclim/2_1/tiles/iso/(\w+)_wc2\.1_30s_(\w+)\.tif", request.path):
            return as_file(geotiff(self.holdings.climate[match[2]], 10), request)
        if match := re.fullmatch(r"/climate/worldclim/2_1/base/(wc2\.1_2\.5m_(\w+))\.zip", request.path):
            bands = self.holdings.climate[match[2]]
            content = io.BytesIO()
            with zipfile.ZipFile(content, "w") as archive:
                for month, band in enumerate(bands, 1):
                    name = f"{match[1]}_{month:02d}.tif" if len(bands) > 1 else f"{match[1]}.tif"
                    archive.writestr(zipfile.ZipInfo(name), geotiff(band, 10))
            return as_file(content.getvalue(), request)
        return NOT_FOUND


class Chirps(StandIn):
    """Every year has the normal rain."""

    def answer(self, request):
        match = re.fullmatch(r"/products/CHIRPS-2\.0/global_annual/tifs/chirps-v2\.0\.(\d{4})\.tif", request.path)
        if not match or not 1981 <= int(match[1]) <= 2024:
            return NOT_FOUND
        return as_file(geotiff(self.holdings.climate["prec"].sum(axis=0), 10, declared=False), request)

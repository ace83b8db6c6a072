"""A DHIS2 server with Mozambique's districts and monthly cases. Its reporting rate is the share of months reported."""

import datetime
import json
import math
from collections import defaultdict
from functools import cached_property

from support.publishers.server import NOT_FOUND, StandIn, as_json


def _error(status, message, code=None):
    return as_json({"httpStatusCode": status, "status": "ERROR", "message": message, "errorCode": code}, status)


class Dhis2(StandIn):
    TOKEN = "d2p_standInToken0123456789"
    COUNTRY = "Mozambique0"
    CASES = "MalCasesAll"
    UNDER_FIVE = "MalCasesU5x"
    """A synthetic third of the cases. Like any zero, it is not stored where it is 0."""
    FORM = "MalariaForm"
    MOST_PER_PAGE = 100
    LONGEST_URL = 8000

    def reset(self):
        super().reset()
        self.most_rows = 50_000
        self.imported = {}
        self.locked_periods = set()
        summed = {"domainType": "AGGREGATE", "aggregationType": "SUM"}
        names = {
            self.CASES: "Malaria cases, confirmed",
            self.UNDER_FIVE: "Malaria cases under 5",
            "DiarrhoeaAl": "Flux",
        }
        self.metadata = {
            "dataElements": {uid: {"id": uid, "name": name} | summed for uid, name in names.items()},
            "dataSets": {self.FORM: {"id": self.FORM, "name": "Monthly malaria report"}},
            "indicators": {},
        }

    @cached_property
    def units(self):
        """The country has no outline, as in most real servers."""
        districts = self.holdings.districts
        units = {self.COUNTRY: {"id": self.COUNTRY, "name": "Moçambique", "level": 1, "path": f"/{self.COUNTRY}"}}

        def add(uid, name, parent, code, outline):
            about = {
                "id": uid,
                "name": name,
                "code": code,
                "level": units[parent]["level"] + 1,
                "parent": {"id": parent},
            }
            units[uid] = about | {"path": f"{units[parent]['path']}/{uid}", "geometry": outline.__geo_interface__}

        for code, province in districts.dissolve("ADM1_PCODE").iterrows():
            add(f"Provinc{code}", province["ADM1_PT"], self.COUNTRY, code, province.geometry)
        reporters = self.holdings.months.drop_duplicates("district").set_index("district")["orgunitid"]
        for row in districts.itertuples():
            uid = reporters.get(row.Index, f"Distr{row.ADM2_PCODE}")
            add(uid, row.ADM2_PT, f"Provinc{row.ADM1_PCODE}", row.ADM2_PCODE, row.geometry)
        return units

    @cached_property
    def _reported(self):
        """By item, period and unit, added up over the hierarchy and over the year."""
        values = defaultdict(float)
        for row in self.holdings.months[self.holdings.months["orgunitid"].isin(self.units)].itertuples():
            for period, months in ((str(row.time), 1), (str(row.time // 100), 12)):
                values[f"{self.FORM}.REPORTING_RATE", period, row.orgunitid] += 100 / months
                for unit in self.units[row.orgunitid]["path"].split("/")[1:]:
                    values[self.CASES, period, unit] += row.disease_cases
                    values[self.UNDER_FIVE, period, unit] += row.disease_cases // 3
        return {key: repr(round(value, 6)) for key, value in values.items() if value}

    def answer(self, request):
        if len(request.target) > self.LONGEST_URL:
            return _error(414, "URI Too Long")
        if request.headers.get("authorization") != f"ApiToken {self.TOKEN}":
            return _error(401, f"Unauthorized: {request.headers.get('authorization')}")
        resource = request.path.removeprefix("/api/").removesuffix(".json")
        if request.method == "POST":
            return {"metadata": self._import_metadata, "dataValueSets": self._import_values}[resource](request)
        if resource == "systemSettings":
            return as_json({"keyAnalyticsMaxLimit": self.most_rows})
        if resource == "analytics":
            return self._analytics(request)
        if resource == "organisationUnits.geojson":
            drawn = [u for u in self.units.values() if "geometry" in u and str(u["level"]) in request.all("level")]
            features = [{"type": "Feature", "id": u["id"], "geometry": u["geometry"], "properties": {}} for u in drawn]
            return as_json({"type": "FeatureCollection", "features": features})
        items = (self.metadata | {"organisationUnits": self.units}).get(resource)
        return NOT_FOUND if items is None else self._list(resource, items.values(), request)

    def _list(self, resource, items, request):
        items = [item | {"displayName": item["name"]} for item in items]
        for name, operator, value in (text.split(":", 2) for text in request.all("filter")):
            items = [item for item in items if _TESTS[operator](item.get(name), value)]
        if request.get("fields") != ":owner":
            fields = [name.split("[")[0] for name in request.get("fields").split(",")]
            items = [{name: item[name] for name in fields if name in item} for item in items]
        size = min(int(request.get("pageSize", 50)), self.MOST_PER_PAGE)
        page = int(request.get("page", 1))
        pager = {"page": page, "pageCount": max(math.ceil(len(items) / size), 1), "total": len(items), "pageSize": size}
        return as_json({"pager": pager, resource: items[(page - 1) * size : page * size]})

    def _analytics(self, request):
        items = {name: ids.split(";") for name, ids in (text.split(":") for text in request.all("dimension"))}
        values = self._reported | self.imported
        keys = [(dx, pe, ou) for dx in items["dx"] for pe in items["pe"] for ou in items["ou"]]
        is_exact = request.get("skipRounding") == "true"
        rows = [[*key, values[key] if is_exact else f"{float(values[key]):.1f}"] for key in keys if key in values]
        if len(rows) > self.most_rows:
            return _error(409, "Query result set exceeded max limit", "E7128")
        headers = [{"name": name, "meta": name != "value"} for name in ("dx", "pe", "ou", "value")]
        return as_json({"headers": headers, "rows": rows, "height": len(rows), "width": 4})

    def _import_metadata(self, request):
        sent = json.loads(request.body)
        errors = []
        for kind, items in sent.items():
            short_names = [item.get("shortName", "") for item in items]
            errors += [f"Maximum length of `shortName` is 50: {name}" for name in short_names if len(name) > 50]
            errors += [f"`shortName` of {kind} must be unique"] * (len(set(short_names)) < len(items))
        for data_set in sent["dataSets"]:
            units = [unit["id"] for unit in data_set["organisationUnits"]]
            errors += [f"Invalid reference [{unit}] (OrganisationUnit)" for unit in units if unit not in self.units]
        if request.get("importMode") == "COMMIT" and not errors:
            for kind, items in sent.items():
                self.metadata[kind] |= {item["id"]: item for item in items}
        reports = [{"objectReports": [{"errorReports": [{"message": message} for message in errors]}]}]
        return _wrapped({"status": "ERROR" if errors else "OK", "stats": {}, "typeReports": reports}, errors)

    def _import_values(self, request):
        sent = json.loads(request.body)
        key = "code" if sent.get("orgUnitIdScheme") == "code" else "id"
        units = {unit.get(key): uid for uid, unit in self.units.items()}
        counts = dict.fromkeys(("imported", "updated", "ignored", "deleted"), 0)
        conflicts = []
        for value in sent["dataValues"]:
            if conflict := self._conflict(value, units):
                conflicts.append(conflict)
                counts["ignored"] += 1
                continue
            place = value["dataElement"], value["period"], units[value["orgUnit"]]
            counts["updated" if place in self.imported else "imported"] += 1
            if not sent.get("dryRun", request.get("dryRun") == "true"):
                self.imported[place] = value["value"]
        report = {"status": "WARNING" if conflicts else "SUCCESS", "importCount": counts, "conflicts": conflicts}
        return _wrapped(report, conflicts)

    def _conflict(self, value, units):
        period = value["period"]
        if value["dataElement"] not in self.metadata["dataElements"]:
            return {"object": value["dataElement"], "value": "Data element not found or not accessible"}
        if value["orgUnit"] not in units:
            return {"object": value["orgUnit"], "value": "Organisation unit not found or not accessible"}
        if period in self.locked_periods:
            return {"object": period, "value": f"Data is already approved for period: `{period}`"}
        today = datetime.date.today()
        ahead = int(period[:4]) - today.year
        ahead = 12 * ahead + int(period[4:]) - today.month if period[4:] else ahead
        if ahead >= max(data_set.get("openFuturePeriods", 0) for data_set in self.metadata["dataSets"].values()):
            return {"object": period, "value": f"Period: `{period}` is after latest open future period"}
        return None


def _wrapped(report, conflicts):
    status = 409 if conflicts else 200
    return as_json({"httpStatusCode": status, "status": "WARNING" if conflicts else "OK", "response": report}, status)


_TESTS = {
    "eq": lambda held, value: held == value,
    "le": lambda held, value: held <= int(value),
    "in": lambda held, value: held in value.strip("[]").split(","),
    "like": lambda held, value: value in held,
    "ilike": lambda held, value: value.lower() in held.lower(),
}

// What stands around the map: the legend, the chosen unit and the table.

const flagOf = (unit, { species, year }) => unit.flagsIn(species, year).map((flag) => INDEX.flags[flag]).join(". ");
const withUnit = ({ label, unit }) => (unit ? `${label} (${unit})` : label);
const between = (lower, upper, metric) => (upper >= 0 ? _("{0} to {1}", figure(lower, metric), figure(upper, metric)) : "–");

/** What the colours mean: a ramp of [colour, the tick at its start] under its unit, and keys of [colour, words]. */
function legendOf({ scale, pixels }, { show, facilities }) {
  const nobody = pixels?.anyEmpty ? [[INDEX.colours.nobody, _("No people")]] : [];
  const points = facilities ? [[FACILITY.colour, _("Health facility")]] : [];
  if (scale.keys) {
    return { unit: "", ramp: [], keys: [...scale.keys.map((words, step) => [scale.colours[step], words]), ...nobody, ...points] };
  }
  const zero = show === SHOWS.change ? _("Zero or almost, in both years") : show.combine ? _("Zero or almost") : _("Zero");
  const noData = pixels || INDEX.units.levels.length === 1 ? _("No data") : _("No data at this level");
  const ramp = scale.colours.slice(0, -1).map((colour, step) => [colour, scale.ticks[step - 1] ?? ""]);
  return { unit: scale.unit, ramp, keys: [[INDEX.colours.zero, zero], ...nobody, ["white", noData], ...points] };
}

function legendElements({ unit, ramp, keys }) {
  const swatch = (colour, ...inner) => element("i", { style: `background: ${colour}` }, ...inner);
  const steps = ramp.map(([colour, tick]) => swatch(colour, tick && element("span", {}, tick)));
  return [
    ...(ramp.length ? [element("div", { class: "ramp" }, unit, element("div", {}, ...steps))] : []),
    element("div", { class: "keys" }, ...keys.map(([colour, words]) => element("span", {}, swatch(colour), words))),
  ];
}

/** A line of [year, value, lower, upper] points in its interval, on an axis from zero. */
function seriesChart(points, metric, year) {
  const [width, height, left, right, top, bottom] = [304, 170, 42, 16, 10, 22];
  const highest = Math.max(...points.map(([, value, , upper]) => upper || value)) * metric.scale || 1;
  const power = 10 ** Math.floor(Math.log10(highest / 4));
  const step = [1, 2, 5, 10].map((size) => size * power).find((size) => size * 4 >= highest);
  const steps = Math.ceil(highest / step), first = points[0][0], span = points.at(-1)[0] - first;
  const x = (when) => left + ((when - first) / span) * (width - left - right);
  const y = (value) => height - bottom - ((value * metric.scale) / (steps * step)) * (height - top - bottom);
  const trace = (column) => points.map((point) => `${x(point[0])},${y(point[column] ?? point[1])}`);
  const rules = Array.from({ length: steps + 1 }, (unused, rule) => {
    const level = y((rule * step) / metric.scale);
    return element("g", {},
      element("line", { x1: left, x2: width - right, y1: level, y2: level, stroke: "#d9dee4" }),
      element("text", { x: left - 7, y: level + 4, "text-anchor": "end" }, tick(rule * step)));
  });
  const labelled = points.filter(([when]) => (first + span - when) % Math.ceil(span / 5) === 0);
  return element("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": _("{0} by year", metric.label) },
    ...rules,
    ...labelled.map(([when]) => element("text", { x: x(when), y: height - 5, "text-anchor": "middle" }, `${when}`)),
    element("path", { d: `M${[...trace(2), ...trace(3).reverse()].join("L")}Z`, fill: "#14507a30" }),
    element("path", { d: `M${trace(1).join("L")}`, fill: "none", stroke: "#14507a", "stroke-width": 2 }),
    ...points.map(([when, value, lower, upper]) =>
      element("circle", { cx: x(when), cy: y(value), r: when === year ? 5 : 3, fill: "#14507a" },
        element("title", {}, `${when}: ${figure(value, metric)}${upper >= 0 ? ` (${between(lower, upper, metric)})` : ""}`))));
}

async function unitPanel(unit, units, choice) {
  const { species, metric, year } = choice;
  const pointsOf = async ({ name }, years) => {
    const read = await unitValues(unit.level, species, name);
    const points = years.map((when) => [when, ...STATISTICS.map((statistic) => read(statistic, when)?.[unit.place])]);
    return points.filter(([, value]) => value >= 0);
  };
  const charted = metric.kind === "category" ? INDEX.metrics[0] : metric;
  const series = await pointsOf(charted, INDEX.years), rows = [];
  for (const shown of INDEX.metrics.filter((shown) => shown.rank < 30 || shown === metric)) {
    for (const [, value, lower, upper] of await pointsOf(shown, [year])) {
      rows.push(element("tr", {},
        element("td", {}, shown.label, element("small", {}, shown.unit)),
        element("td", { class: shown.kind === "category" ? "words" : "number" },
          element("strong", {}, figure(value, shown)), upper >= 0 && element("small", {}, between(lower, upper, shown)))));
    }
  }
  for (const [since] of INDEX.changes.pairs.filter((pair) => pair[1] === year)) {
    const changes = await unitChanges(unit.level, species, charted.name, since, year);
    if (!changes || Number.isNaN(changes.ratio[unit.place])) continue;
    rows.push(element("tr", {},
      element("td", {}, _("{0} since {1}", charted.label, since), element("small", {}, chanceInWords(changes.chance[unit.place]))),
      element("td", { class: "number" },
        element("strong", {}, percent(changes.ratio[unit.place] - 1)), element("small", {}, ratioBounds(changes, unit.place)))));
  }
  const where = [unit.parent >= 0 && _("In {0}", units[unit.parent].name), unit.id !== unit.name && _("Id {0}", unit.id)];
  const note = (words) => words && element("p", { class: "note" }, words);
  return [
    element("h3", {}, unit.name),
    note(where.filter(Boolean).join(" · ")),
    series.length > 1 && seriesChart(series, charted, year),
    series.length > 1 && note(charted.interval ? _("{0}, with its 95% interval", withUnit(charted)) : withUnit(charted)),
    series.length < 2 && INDEX.years.length > 1 && note(_("This page has no room for this series; the release has it.")),
    element("p", {}, element("strong", {}, `${year}`), ", ", _("with 95% intervals")),
    flagOf(unit, choice) && element("p", { class: "notice" }, flagOf(unit, choice)),
    element("table", {}, ...rows),
    element("p", { class: "note hint" }, element("br"), _("Click the map or a row of the table for another unit.")),
  ].filter(Boolean);
}

/** The table's columns: how each sorts a unit, and what it says of it. A search lists units of any level. */
async function columnsOf(listed, units, choice) {
  const levels = [...new Set([choice.level, ...listed.map(({ level }) => level)])];
  const ofLevels = await Promise.all(levels.map((level) => levelColumns(listed, units, { ...choice, level })));
  const columns = [...new Map(ofLevels.flat().map((column) => [column.id, column])).values()].map((column) => {
    const byLevel = new Map(levels.map((level, depth) => [level, ofLevels[depth].find(({ id }) => id === column.id)]));
    const key = (unit) => byLevel.get(unit.level)?.key(unit) ?? NaN;
    return { ...column, key, words: (unit) => byLevel.get(unit.level)?.words(unit) ?? "–" };
  });
  const level = (unit) => `${unit.level.level}`;
  return levels.length > 1 ? [...columns, { id: "level", title: _("Level"), key: level, words: level }] : columns;
}

async function levelColumns(listed, units, choice) {
  const { species, metric, year, since, level } = choice, read = await unitValues(level, species, metric.name);
  const text = (id, title, key) => listed.some(key) && { id, title, key, words: key };
  const numbers = (id, title, values, words) => values
    && { id, title, numeric: true, key: (unit) => values[unit.place], words: (unit) => words(values[unit.place]) };
  const changes = await unitChanges(level, species, metric.name, since, year);
  const columns = [
    { id: "name", title: _("Unit"), key: (unit) => unit.name, words: (unit) => unit.name },
    numbers("value", metric.label, read("value", year), (value) => figure(value, metric)),
    numbers("lower", _("Lower bound"), read("lower", year), (value) => figure(value, metric)),
    numbers("upper", _("Upper bound"), read("upper", year), (value) => figure(value, metric)),
    since !== year && metric.kind !== "category" && numbers(
      "change", _("Change from {0}", since), combined(SHOWS.change, [read("value", year), read("value", since)]), percent),
  ];
  if (changes) {
    const bounds = numbers("change-bounds", _("95% interval of the change"), changes.upper);
    columns.push({ ...bounds, words: (unit) => ratioBounds(changes, unit.place) });
    columns.push(numbers("chance", _("Fall or rise"), changes.chance, chanceInWords));
  }
  for (const other of INDEX.metrics.filter((one) => ["cases", "population"].includes(one.name) && one !== metric)) {
    const values = (await unitValues(level, species, other.name))("value", year);
    columns.push(numbers(other.name, other.label, values, (value) => figure(value, other)));
  }
  columns.push(text("parent", _("In"), (unit) => units[unit.parent]?.name ?? ""));
  columns.push(text("flag", _("Note"), (unit) => flagOf(unit, choice)));
  return columns.filter(Boolean);
}

const ALPHABET = new Intl.Collator(INDEX.locale, { numeric: true });
const plainly = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

function matching(units, search) {
  const sought = plainly(search);
  return units.filter((unit) => plainly(`${unit.name}\n${unit.id}`).includes(sought));
}

/** Units without a value come last either way. */
function ranked(found, column, descending) {
  const sign = descending ? -1 : 1;
  const known = (unit) => !column.numeric || column.key(unit) > NOTHING;
  const compare = column.numeric ? (first, second) => (first > second) - (first < second) : ALPHABET.compare;
  const sorted = found.filter(known).sort((first, second) => sign * compare(column.key(first), column.key(second)));
  return [...sorted, ...found.filter((unit) => !known(unit))];
}

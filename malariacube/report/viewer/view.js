// From a reader's choices to numbers, colours and words.

/** An element. Text becomes a text node and is never parsed, so a unit's name cannot run. */
function element(tag, attributes = {}, ...children) {
  const drawn = ["svg", "g", "line", "path", "circle", "text", "title"].includes(tag);
  const node = drawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node[name] = value;
    else if (value) node.setAttribute(name, value);
  }
  node.append(...children.filter(Boolean));
  return node;
}

const numberFormat = (options) => new Intl.NumberFormat(INDEX.locale, { useGrouping: "always", ...options });
const formats = remembered((digits) => numberFormat(digits ? { maximumSignificantDigits: digits } : { maximumFractionDigits: 0 }));
const COMPACT = numberFormat({ notation: "compact", maximumSignificantDigits: 3 });
const MILLIONS = numberFormat({ minimumFractionDigits: 1, maximumFractionDigits: 1 });
const PERCENT = numberFormat({ style: "percent" });
const ROUGH_PERCENT = numberFormat({ style: "percent", maximumSignificantDigits: 2 });

function figure(value, metric, digits = 0) {
  if (metric.kind === "category") return categoryScale(metric).words(value);
  const scaled = value * metric.scale;
  if (!Number.isFinite(scaled)) return "–";
  if (scaled > 0 && scaled < 1e-4) return `<${formats(1).format(1e-4)}`;
  if (scaled >= 1e7) return _("{0} million", MILLIONS.format(scaled / 1e6));
  return formats(digits || (scaled < 100 ? 3 : 0)).format(scaled);
}

function percent(change) {
  if (!Number.isFinite(change)) return change > 0 ? _("from zero") : "–";
  const size = Math.round(Math.abs(change) * 100);
  return `${size ? (change < 0 ? "−" : "+") : ""}${PERCENT.format(size / 100)}`;
}

const NOTHING = -Infinity;  // a ratio of two zeros
const unlessTrace = (value) => (value === TRACE ? 0 : value);
const changeOf = (now, before) => (now <= TRACE && before <= TRACE ? NOTHING : now / unlessTrace(before) - 1);
const tick = (value) => (value >= 1e4 ? COMPACT : formats(3)).format(value);

/** What can be shown of a metric: which [statistic, year] each needs, and how they are combined and coloured. */
const SHOWS = {
  value: { name: _("Estimate"), needs: ({ year }) => [["value", year]] },
  lower: { name: _("Lower bound"), title: _("lower 95% bound"), interval: true, needs: ({ year }) => [["lower", year]] },
  upper: { name: _("Upper bound"), title: _("upper 95% bound"), interval: true, needs: ({ year }) => [["upper", year]] },
  width: {
    name: _("Uncertainty"), title: _("uncertainty"), interval: true,
    needs: ({ year }) => STATISTICS.map((statistic) => [statistic, year]),
    combine: (value, lower, upper) => (upper <= TRACE ? NOTHING : (upper - lower) / unlessTrace(value)),
    unit: _("Width of the 95% interval, as a share of the estimate"),
    breaks: [0.1, 0.25, 0.5, 1, 2, 4],
    colours: ["#eef7d5", "#c4e6b8", "#86cdbb", "#48b0c3", "#2486bb", "#24559f", "#1a2a6c"],
    words: (share) => (Number.isFinite(share) ? ROUGH_PERCENT.format(share) : "–"),
  },
  change: {
    name: _("Change"),
    needs: ({ year, since }) => [["value", year], ["value", since]],
    combine: changeOf,
    unit: _("Change in the estimate"),
    breaks: [-0.5, -0.25, -0.1, 0.1, 0.25, 0.5],
    colours: ["#1d5fa3", "#5c9fcd", "#aed3ea", "#fbf6e6", "#fbc98a", "#e98a35", "#a84a08"],
    words: percent,
  },
  trend: { name: _("Probable fall or rise") },
};

/** A signed probability in words. Replicates cannot show that anything is certain. */
function chanceInWords(chance) {
  if (chance === NOTHING || chance === 0) return chance ? _("none in either year") : _("no change");
  const most = Math.floor(100 * Math.min(1 - 1 / (INDEX.replicates + 1), 0.99)), share = Math.abs(chance) * 100;
  const probability = share > most ? _("over {0}", PERCENT.format(most / 100)) : PERCENT.format(share / 100);
  return chance < 0 ? _("fall, {0} probable", probability) : _("rise, {0} probable", probability);
}

const ratioBounds = ({ lower, upper }, unit) =>
  (Number.isNaN(lower[unit]) ? "–" : _("{0} to {1}", percent(lower[unit] - 1), percent(upper[unit] - 1)));

const TREND_SCALE = {
  keys: [_("Fall, at least 95% probable"), _("Fall, at least 80%"), _("Unclear"), _("Rise, at least 80%"),
    _("Rise, at least 95%"), _("None in either year")],
  colours: ["#1d5fa3", "#aed3ea", "#fbf6e6", "#fbc98a", "#a84a08", INDEX.colours.zero],
  words: chanceInWords,
  classOf(chance) {
    const strength = [0.8, 0.95].filter((level) => Math.abs(chance) >= level - 1e-6).length;
    return chance === NOTHING ? 5 : 2 + Math.sign(chance) * strength;
  },
};

/** The scale of a metric whose values are codes. Its categories are [code, words, colour]. */
function categoryScale({ categories }) {
  const classOf = (value) => categories.findIndex(([code]) => code === value);
  const keys = categories.map(([, words]) => words);
  return { keys, colours: categories.map(([, , colour]) => colour), words: (value) => keys[classOf(value)] ?? "–", classOf };
}

/** Breaks, colours and wording for the map. A rate has one scale for all years, for pixels and for units. */
function scaleOf({ species, metric, show, level }) {
  if (metric.kind === "category") return categoryScale(metric);
  const block = INDEX.units.blocks[`${level.level}/${species}/${metric.name}`];
  const { sequential, zero } = INDEX.colours, plain = !show.combine;
  const breaks = show.breaks ?? INDEX.pixels.breaks[`${species}/${metric.name}`] ?? block?.breaks ?? [1];
  const spread = (unused, step) => sequential[Math.round((step * (sequential.length - 1)) / breaks.length)];
  const colours = [...(show.colours ?? Array.from({ length: breaks.length + 1 }, spread)), zero];
  const edges = Float32Array.from(breaks), nothing = plain ? 0 : NOTHING;
  return {
    colours,
    ticks: breaks.map((edge) => (plain ? tick(edge * metric.scale) : show.words(edge))),
    unit: show.unit ?? metric.unit.replace(/^./, (first) => first.toUpperCase()),
    words(value, digits) {
      if (value === NOTHING || value === TRACE) return value === TRACE ? _("almost zero") : _("zero, or almost");
      return plain ? figure(value, metric, digits) : show.words(value);
    },
    /** A position in `colours`, or -1 for NaN. */
    classOf(value) {
      if (value === nothing) return colours.length - 1;
      let step = 0;
      while (step < edges.length && value >= edges[step]) step++;
      return Number.isNaN(value) ? -1 : step;
    },
  };
}

function combined(show, arrays) {
  if (arrays.includes(null)) return null;
  const [first, second, third = second] = arrays;
  return show.combine ? first.map((value, step) => show.combine(value, second[step], third[step])) : first;
}

/** All that the map draws: the values of the level's units and, if asked for and held, of the cells. */
async function viewOf(choice) {
  const { species, metric, show, level, since, year } = choice;
  const compares = show === SHOWS.change || show === SHOWS.trend;
  const changes = compares ? await unitChanges(level, species, metric.name, since, year) : null;
  if (show === SHOWS.trend) return { level, changes, scale: TREND_SCALE, units: changes?.chance };
  const read = await unitValues(level, species, metric.name), needed = show.needs(choice);
  const view = { level, changes, scale: scaleOf(choice), units: combined(show, needed.map((pair) => read(...pair))) };
  const tier = choice.layer === "pixels" && tierWith(species, metric.name, needed);
  if (!tier) return view;
  const maps = await Promise.all(needed.map((pair) => pixelCodes(tier, species, metric.name, pair)));
  return { ...view, tier, cells: await loadCells(tier), pixels: cellReader(show, maps) };
}

/** A world has millions of cells, so a cell's value is worked out only when it is drawn or pointed at. */
function cellReader(show, maps) {
  const [first, second, third = second] = maps.map(({ codes, values }) => (cell) => values[codes[cell]]);
  const valueIn = show.combine ? (cell) => Math.fround(show.combine(first(cell), second(cell), third(cell))) : first;
  return { valueIn, anyEmpty: maps.some(({ codes }) => codes.includes(255)) };
}

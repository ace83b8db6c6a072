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

const formats = remembered((digits) =>
  new Intl.NumberFormat("en", digits ? { maximumSignificantDigits: digits } : { maximumFractionDigits: 0 }));
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const MILLIONS = new Intl.NumberFormat("en", { minimumFractionDigits: 1, maximumFractionDigits: 1 });

function figure(value, metric, digits = 0) {
  if (metric.kind === "category") return categoryScale(metric).words(value);
  const scaled = value * metric.scale;
  if (!Number.isFinite(scaled)) return "–";
  if (scaled > 0 && scaled < 1e-4) return "<0.0001";
  if (scaled >= 1e7) return `${MILLIONS.format(scaled / 1e6)} million`;
  return formats(digits || (scaled < 100 ? 3 : 0)).format(scaled);
}

function percent(change) {
  if (!Number.isFinite(change)) return change > 0 ? "from zero" : "–";
  const size = Math.round(Math.abs(change) * 100);
  return `${size ? (change < 0 ? "−" : "+") : ""}${formats(0).format(size)}%`;
}

const NOTHING = -Infinity;  // a ratio of two zeros
const unlessTrace = (value) => (value === TRACE ? 0 : value);
const changeOf = (now, before) => (now <= TRACE && before <= TRACE ? NOTHING : now / unlessTrace(before) - 1);
const tick = (value) => (value >= 1e4 ? COMPACT : formats(3)).format(value);

/** What can be shown of a metric: which [statistic, year] each needs, and how they are combined and coloured. */
const SHOWS = {
  value: { name: "Estimate", needs: ({ year }) => [["value", year]] },
  lower: { name: "Lower bound", title: "lower 95% bound", interval: true, needs: ({ year }) => [["lower", year]] },
  upper: { name: "Upper bound", title: "upper 95% bound", interval: true, needs: ({ year }) => [["upper", year]] },
  width: {
    name: "Uncertainty", title: "uncertainty", interval: true,
    needs: ({ year }) => STATISTICS.map((statistic) => [statistic, year]),
    combine: (value, lower, upper) => (upper <= TRACE ? NOTHING : (upper - lower) / unlessTrace(value)),
    unit: "Width of the 95% interval, as a share of the estimate",
    breaks: [0.1, 0.25, 0.5, 1, 2, 4],
    colours: ["#eef7d5", "#c4e6b8", "#86cdbb", "#48b0c3", "#2486bb", "#24559f", "#1a2a6c"],
    words: (share) => (Number.isFinite(share) ? `${formats(2).format(share * 100)}%` : "–"),
  },
  change: {
    name: "Change",
    needs: ({ year, since }) => [["value", year], ["value", since]],
    combine: changeOf,
    unit: "Change in the estimate",
    breaks: [-0.5, -0.25, -0.1, 0.1, 0.25, 0.5],
    colours: ["#1d5fa3", "#5c9fcd", "#aed3ea", "#fbf6e6", "#fbc98a", "#e98a35", "#a84a08"],
    words: percent,
  },
  trend: { name: "Probable fall or rise" },
};

/** A signed probability in words. Replicates cannot show that anything is certain. */
function chanceInWords(chance) {
  if (chance === NOTHING || chance === 0) return chance ? "none in either year" : "no change";
  const most = Math.floor(100 * Math.min(1 - 1 / (INDEX.replicates + 1), 0.99)), share = Math.abs(chance) * 100;
  return `${chance < 0 ? "fall" : "rise"}, ${share > most ? `over ${most}` : Math.round(share)}% probable`;
}

const ratioBounds = ({ lower, upper }, unit) =>
  (Number.isNaN(lower[unit]) ? "–" : `${percent(lower[unit] - 1)} to ${percent(upper[unit] - 1)}`);

const TREND_SCALE = {
  keys: ["Fall, at least 95% probable", "Fall, at least 80%", "Unclear", "Rise, at least 80%", "Rise, at least 95%",
    "None in either year"],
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
  const spread = (_, step) => sequential[Math.round((step * (sequential.length - 1)) / breaks.length)];
  const colours = [...(show.colours ?? Array.from({ length: breaks.length + 1 }, spread)), zero];
  const edges = Float32Array.from(breaks), nothing = plain ? 0 : NOTHING;
  return {
    colours,
    ticks: breaks.map((edge) => (plain ? tick(edge * metric.scale) : show.words(edge))),
    unit: show.unit ?? metric.unit.replace(/^./, (first) => first.toUpperCase()),
    words(value, digits) {
      if (value === NOTHING || value === TRACE) return value === TRACE ? "almost zero" : "zero, or almost";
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

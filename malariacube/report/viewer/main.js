// The controls, and keeping the map, the unit and the table in step with them.

const PAGE = 15;  // rows of the table at first

/** Give a menu these [value, words] options, keeping its choice if it can. A menu with no choice is hidden. */
function offer(id, options, fallback = options[0][0]) {
  const menu = $(id), before = menu.dataset.wanted;
  menu.replaceChildren(...options.map(([value, words]) => element("option", { value: `${value}` }, `${words}`)));
  menu.value = options.some(([value]) => `${value}` === before) ? before : fallback;
  menu.parentElement.hidden = options.length < 2;
  return menu.value;
}

/** Read the menus, offering in each only what the choices before it allow. */
function readChoice() {
  const { years, units: { levels, blocks } } = INDEX, pairs = (items) => items.map((item) => [item, item]);
  const species = offer("species", INDEX.species.map(({ id, name }) => [id, name]));
  const mapped = ({ name }) => INDEX.pixels.breaks[`${species}/${name}`];
  const held = INDEX.metrics.filter((own) => mapped(own) || levels.some(({ level }) => blocks[`${level}/${species}/${own.name}`]));
  const name = offer("metric", held.map((own) => [own.name, own.label])), metric = held.find((own) => own.name === name);
  const year = +offer("year", pairs(years), years.at(-1)), others = years.filter((other) => other !== year);
  const shows = Object.entries(SHOWS).filter(([id, own]) => (id === "change" ? others.length : metric.interval || !own.interval));
  const show = SHOWS[offer("show", shows.map(([id, own]) => [id, own.name]))];
  const since = +offer("since", pairs(others.length ? others : years));
  $("since").parentElement.hidden = show !== SHOWS.change;
  const layer = offer("layer", [...(mapped(metric) ? [["pixels", "Pixel"]] : []), ["units", "Unit"]]);
  const size = (own) => own.stop - own.start, usual = levels.findLast((own) => size(own) <= 1000) ?? levels[0];
  const words = (own) => `Level ${own.level} (${formats(0).format(size(own))})`;
  const level = levels[offer("level", levels.map((own, at) => [at, words(own)]), levels.indexOf(usual))];
  return { species, metric, year, show, since: show === SHOWS.change ? since : years[0], layer, level };
}

function mapNote({ tier, units }, { layer }) {
  const side = ((INDEX.bounds[3] - INDEX.bounds[1]) / INDEX.shape[0]) * 111 * tier?.factor;
  if (tier?.factor > 1) return `Coarsened to cells of about ${formats(2).format(side)} km, to keep this page small.`;
  if (tier) return `Pixels are about ${formats(2).format(side)} km from north to south.`;
  if (!units) return "This page has no room for this map. Choose a coarser level or the last year, or export it.";
  return layer === "pixels" ? "Shown by unit: this page has no room for these pixels." : "";
}

async function start() {
  const units = await loadUnits();
  const table = { sort: "value", descending: true, rows: PAGE };
  let chosen, mapIsStale, turn = 0;
  [$("explorer").hidden, $("unavailable").hidden] = [false, true];
  const map = new ZoomMap($("map"), units, (unit) => unit && ((chosen = unit), update()));

  function fillTable(columns, rows, column) {
    const sortBy = (own) => () => {
      Object.assign(table, { sort: own.id, descending: own === column ? !table.descending : Boolean(own.numeric) });
      update(false).then(() => $(`sort-${own.id}`).focus());
    };
    const order = table.descending ? "descending" : "ascending", kind = (own) => own.numeric && "number";
    $("ranking").tHead.replaceChildren(element("tr", {}, ...columns.map((own) =>
      element("th", { class: kind(own), "aria-sort": own === column && order },
        element("button", { id: `sort-${own.id}`, onclick: sortBy(own) }, own.title)))));
    const visit = (unit) => () => {
      chosen = unit;
      map.goTo(unit);
      $("map-title").scrollIntoView({ block: "nearest" });
      update();
    };
    const cell = (own, unit) => (own.id === "name" ? element("button", {}, unit.name) : own.words(unit));
    $("ranking").tBodies[0].replaceChildren(...rows.slice(0, table.rows).map((unit) =>
      element("tr", { class: unit === chosen && "chosen", onclick: visit(unit) },
        ...columns.map((own) => element("td", { class: kind(own) }, cell(own, unit))))));
    $("shown").textContent = `${Math.min(table.rows, rows.length)} of ${formats(0).format(rows.length)} units.`;
    $("more").hidden = rows.length <= table.rows;
  }

  async function update(withMap = true) {
    const mine = ++turn, choice = readChoice(), { metric, year, since, show, level } = choice;
    document.body.dataset.state = "busy";
    mapIsStale ||= withMap;
    const own = units.slice(level.start, level.stop), columns = await columnsOf(own, units, choice);
    const column = columns.find(({ id }) => id === table.sort) ?? columns[0];
    const rows = ranked(own, column, table.descending, $("search").value);
    const unit = chosen ?? (units.filter(({ parent }) => parent < 0).length === 1 ? units[0] : rows[0] ?? own[0]);
    const [view, panel] = await Promise.all([mapIsStale && viewOf(choice), unitPanel(unit, units, choice)]);
    if (mine !== turn) return;

    const subject = `${INDEX.species.find(({ id }) => id === choice.species).name}: ${metric.label}`;
    if (view) {
      const when = show === SHOWS.change ? `change from ${since} to ${year}` : year;
      $("map-title").textContent = [subject, when, show.title].filter(Boolean).join(", ");
      $("legend").replaceChildren(...legend(view, show));
      $("map-note").textContent = mapNote(view, choice);
      map.show(view, chosen);
      mapIsStale = false;
    }
    $("unit").replaceChildren(...panel);
    $("table-title").textContent = `${subject} by unit, ${year}${metric.unit && ` (${metric.unit})`}`;
    fillTable(columns, rows, column);
    document.body.dataset.state = "ready";
  }

  for (const menu of document.querySelectorAll(".controls select")) {
    menu.onchange = () => ((menu.dataset.wanted = menu.value), update());
  }
  $("search").oninput = () => update(false);
  $("more").onclick = () => ((table.rows *= 4), update(false));
  await update();
}

addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((part) => (part.open = true)));
start();

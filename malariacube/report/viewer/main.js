// The controls, and keeping the map, the unit and the table in step with them.

const PAGE = 15;  // rows of the table at first

/** Give a menu these [value, words] options, keeping its choice if it can. A menu with no choice is hidden. */
function offer(id, options, fallback = options[0][0]) {
  const menu = $(id), before = menu.dataset.choice;
  menu.replaceChildren(...options.map(([value, words]) => element("option", { value: `${value}` }, `${words}`)));
  menu.value = options.some(([value]) => `${value}` === before) ? before : fallback;
  menu.parentElement.hidden = options.length < 2;
  return menu.value;
}

/** The menus of years, and of what to show. Only the pairs that the run compared have a probable fall or rise. */
function readShow(species, metric) {
  const { years, changes } = INDEX, pairs = (items) => [...new Set(items)].map((item) => [item, item]);
  const possible = ([id, show]) => ({
    change: years.length > 1 && metric.kind !== "category",
    trend: Object.keys(changes.blocks).some((key) => key.includes(`/${species}/${metric.name}/`)),
  })[id] ?? (metric.interval || !show.interval);
  const show = SHOWS[offer("show", Object.entries(SHOWS).filter(possible).map(([id, { name }]) => [id, name]))];
  const trend = show === SHOWS.trend, compares = trend || show === SHOWS.change;
  const ends = trend ? changes.pairs.map(([, end]) => end) : years, year = +offer("year", pairs(ends), Math.max(...ends));
  const starts = trend
    ? changes.pairs.filter(([, end]) => end === year).map(([start]) => start) : years.filter((other) => other !== year);
  const since = +offer("since", pairs(starts.length ? starts : years));
  $("since").parentElement.hidden = !compares;
  return { show, year, compares, since: compares ? since : years[0] };
}

/** Read the menus, offering in each only what the choices before it allow. */
function readChoice(places) {
  const { levels, blocks } = INDEX.units;
  offer("place", [["all", _("The whole map")], ...places]);
  const species = offer("species", INDEX.species.map(({ id, name }) => [id, name]));
  const mapped = ({ name }) => INDEX.pixels.breaks[`${species}/${name}`];
  const tabulated = ({ name }) => levels.some(({ level }) => blocks[`${level}/${species}/${name}`]);
  const held = INDEX.metrics.filter((metric) => mapped(metric) || tabulated(metric));
  const name = offer("metric", held.map((one) => [one.name, one.label])), metric = held.find((one) => one.name === name);
  const shown = readShow(species, metric), hasPixels = mapped(metric) && shown.show !== SHOWS.trend;
  const layer = offer("layer", [...(hasPixels ? [["pixels", _("Pixel")]] : []), ["units", _("Unit")]]);
  const size = ({ start, stop }) => stop - start, most = $("place").value === "all" ? 1000 : Infinity;
  const usual = levels.findLast((one, depth) => size(one) <= 1000 || (depth < 2 && size(one) <= most)) ?? levels[0];
  const words = (one) => _("Level {0} ({1})", one.level, formats(0).format(size(one)));
  const level = levels[offer("level", levels.map((one, depth) => [depth, words(one)]), levels.indexOf(usual))];
  const points = INDEX.facilities === null ? [] : [["shown", _("Shown")]];
  const facilities = offer("facilities", [...points, ["hidden", _("Hidden")]]) === "shown";
  return { species, metric, ...shown, layer, level, facilities };
}

/** Buttons for the few maps that most readers come for. Each only sets the menus. */
function viewButtons({ metric, show }, update) {
  const views = [
    [_("Burden"), { metric: "incidence", show: "value" }, metric.kind !== "category" && show !== SHOWS.trend],
    INDEX.changes.pairs.length && [_("Where it fell or rose"), { metric: "incidence", show: "trend" }, show === SHOWS.trend],
    INDEX.metrics.some(({ name }) => name === "evidence")
      && [_("What it rests on"), { metric: "evidence", show: "value" }, metric.name === "evidence"],
  ].filter(Boolean);
  const choose = (words, menus) => async () => {
    for (const [id, value] of Object.entries(menus)) $(id).dataset.choice = value;
    await update();
    [...$("views").children].find((button) => button.textContent === words).focus();
  };
  const button = ([words, menus, pressed]) =>
    element("button", { "aria-pressed": `${pressed}`, onclick: choose(words, menus) }, words);
  return views.length > 1 ? views.map(button) : [];
}

function mapNote({ tier, units }, { layer }) {
  const side = ((INDEX.bounds[3] - INDEX.bounds[1]) / INDEX.shape[0]) * 111 * tier?.factor;
  if (tier?.factor > 1) return _("Coarsened to cells of about {0} km, to keep this page small.", formats(2).format(side));
  if (tier) return _("Pixels are about {0} km from north to south.", formats(2).format(side));
  if (!units) return _("This page has no room for this map. Choose a coarser level or the last year, or export it.");
  return layer === "pixels" ? _("Shown by unit: this page has no room for these pixels.") : "";
}

async function start() {
  const [units, facilities] = await Promise.all([loadUnits(), loadFacilities()]);
  const table = { sort: "value", descending: true, rows: PAGE };
  let chosen, legend, mapIsStale, turn = 0;
  [$("explorer").hidden, $("unavailable").hidden] = [false, true];
  const map = new ZoomMap($("map"), units, {
    onChoose: (unit) => unit && ((chosen = unit), update()),
    onRest: () => writeAddress(map, chosen),
  });
  const topOf = (unit) => (unit.parent < 0 ? unit : topOf(units[unit.parent]));
  const tops = units.map((unit, row) => [row, unit.name]).filter(([row]) => units[row].parent < 0);
  const places = tops.length > 1 ? tops.sort(([, a], [, b]) => ALPHABET.compare(a, b)) : [];

  function fillTable(columns, rows, column) {
    const sortBy = (heading) => () => {
      Object.assign(table, { sort: heading.id, descending: heading === column ? !table.descending : Boolean(heading.numeric) });
      update(false).then(() => $(`sort-${heading.id}`).focus());
    };
    const order = table.descending ? "descending" : "ascending", kind = (heading) => heading.numeric && "number";
    $("ranking").tHead.replaceChildren(element("tr", {}, ...columns.map((heading) =>
      element("th", { class: kind(heading), "aria-sort": heading === column && order },
        element("button", { id: `sort-${heading.id}`, onclick: sortBy(heading) }, heading.title)))));
    const visit = (unit) => () => {
      chosen = unit;
      $("level").dataset.choice = INDEX.units.levels.indexOf(unit.level);
      map.goTo(unit);
      $("map-title").scrollIntoView({ block: "nearest" });
      update();
    };
    const cell = (heading, unit) => (heading.id === "name" ? element("button", {}, unit.name) : heading.words(unit));
    $("ranking").tBodies[0].replaceChildren(...rows.slice(0, table.rows).map((unit) =>
      element("tr", { class: unit === chosen && "chosen", onclick: visit(unit) },
        ...columns.map((heading) => element("td", { class: kind(heading), "data-id": heading.id, "data-title": heading.title }, cell(heading, unit))))));
    $("shown").textContent = _("{0} of {1} units.", ...[Math.min(table.rows, rows.length), rows.length].map(formats(0).format));
    $("more").hidden = rows.length <= table.rows;
  }

  async function update(withMap = true) {
    const mine = ++turn, choice = readChoice(places), { metric, year, since, show, level } = choice;
    document.body.dataset.state = "busy";
    mapIsStale ||= withMap;
    const place = units[$("place").value], every = units.slice(level.start, level.stop);
    const search = $("search").value.trim(), inPlace = search ? [] : every.filter((unit) => topOf(unit) === place);
    const listed = search ? matching(units, search) : inPlace.length ? inPlace : every;
    const columns = await columnsOf(listed, units, choice);
    const column = columns.find(({ id }) => id === table.sort) ?? columns[0];
    const rows = ranked(listed, column, table.descending);
    const unit = chosen ?? (units.filter(({ parent }) => parent < 0).length === 1 ? units[0] : rows[0] ?? every[0]);
    const [view, panel] = await Promise.all([mapIsStale && viewOf(choice), unitPanel(unit, units, choice)]);
    if (mine !== turn) return;

    const subject = _("{0}: {1}", INDEX.species.find(({ id }) => id === choice.species).name, metric.label);
    if (view) {
      const when = choice.compares ? _("change from {0} to {1}", since, year) : year;
      $("map-title").textContent = [subject, when, show.title].filter(Boolean).join(", ");
      $("views").replaceChildren(...viewButtons(choice, update));
      legend = legendOf(view, choice);
      $("legend").replaceChildren(...legendElements(legend));
      $("map-note").textContent = mapNote(view, choice);
      map.show(view, chosen, choice.facilities ? facilities : []);
      mapIsStale = false;
    }
    $("unit").replaceChildren(...panel);
    const listing = inPlace.length ? _("{0} by unit in {1}", subject, place.name) : _("{0} by unit", subject);
    $("table-title").textContent = `${listing}, ${year}${metric.unit && ` (${metric.unit})`}`;
    fillTable(columns, rows, column);
    if (mine > 1) writeAddress(map, chosen);  // a link to a section stays until the reader changes the view
    document.body.dataset.state = "ready";
  }

  for (const menu of MENUS) {
    menu.onchange = () => ((menu.dataset.choice = menu.value), update());
  }
  $("place").onchange = () => {
    $("place").dataset.choice = $("place").value;
    chosen = units[$("place").value];
    if (chosen) map.goTo(chosen, 0.9);
    else map.showAll();
    update();
  };
  $("search").oninput = () => update(false);
  $("more").onclick = () => ((table.rows *= 4), update(false));
  $("save").onclick = () => savePicture(map, legend);
  const follow = () => {
    const state = addressed();
    if (state) chosen = restore(state, map, units);
    return state;
  };
  addEventListener("hashchange", () => follow() && update());
  const isLinked = follow();
  await update();
  if (isLinked) $("explorer").scrollIntoView();
}

addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((part) => (part.open = true)));
start();

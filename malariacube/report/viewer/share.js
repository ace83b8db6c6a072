// Passing a view on: as the page's address, and as a picture.

const MENUS = [...document.querySelectorAll(".controls select")];
const keyOf = (unit) => `${unit.level.level}:${unit.id}`;

/** Put the view in the address. Its words are the stored names, so it serves the report in any language. */
function writeAddress(map, chosen) {
  const state = new URLSearchParams(MENUS.filter((menu) => !menu.parentElement.hidden).map(({ id, value }) => [id, value]));
  if (chosen) state.set("unit", keyOf(chosen));
  if (map.zoom > 1) state.set("view", [map.x, map.y, map.zoom].map((number) => number.toFixed(2)).join("_"));
  if ($("search").value) state.set("search", $("search").value);
  try {
    history.replaceState(null, "", `#${state}`);
  } catch {
    // A preview in a sandbox has no address of its own.
  }
}

/** The address's view, or null if it only names a section. */
function addressed() {
  const state = new URLSearchParams(location.hash.slice(1));
  return MENUS.some(({ id }) => state.has(id)) ? state : null;
}

/** Set the menus, the search and the map to a view, and return its unit. What the page lacks is passed over. */
function restore(state, map, units) {
  for (const menu of MENUS) menu.dataset.choice = state.get(menu.id) ?? "";
  $("search").value = state.get("search") ?? "";
  const view = (state.get("view") ?? "").split("_").map(Number);
  if (view.length === 3 && view.every(Number.isFinite)) map.moveTo(...view);
  else map.showAll();
  return units.find((unit) => keyOf(unit) === state.get("unit"));
}

const PICTURE = { width: 900, margin: 24, sharpness: 2, line: 20, swatch: 14 };

/** Draw the map under its title and over its legend, and return the height that they take. */
function drawPicture(context, map, { unit, ramp, keys }) {
  const { width, margin, line, swatch } = PICTURE, inner = width - 2 * margin;
  let y = margin;
  context.textBaseline = "top";
  const pen = (size, colour = "#1c2430", weight = "") => {
    context.font = `${weight} ${size}px system-ui, sans-serif`;
    context.fillStyle = colour;
  };
  const paragraph = (text, size, ...style) => {
    pen(size, ...style);
    const lines = [];
    for (const word of text ? text.split(" ") : []) {
      const fits = lines.length && context.measureText(`${lines.at(-1)} ${word}`).width <= inner;
      lines.push(fits ? `${lines.pop()} ${word}` : word);
    }
    for (const words of lines) {
      context.fillText(words, margin, y, inner);
      y += 1.4 * size;
    }
  };
  paragraph(document.title, 15, "#566170");
  paragraph($("map-title").textContent, 21, undefined, "bold");
  const mapHeight = (inner * map.canvas.height) / map.canvas.width;
  context.drawImage(map.canvas, margin, y + 8, inner, mapHeight);
  y += mapHeight + line;
  paragraph(unit, 14);
  const step = Math.min(70, inner / ramp.length);
  ramp.forEach(([colour, tick], position) => {
    context.fillStyle = colour;
    context.fillRect(margin + position * step, y, step, swatch);
    pen(12);
    context.fillText(tick, margin + position * step - context.measureText(tick).width / 2, y + swatch + 4);
  });
  y += ramp.length ? 2 * line : 0;
  let x = margin;
  for (const [colour, words] of keys) {
    pen(14);
    const length = line + context.measureText(words).width;
    if (x > margin && x + length > width - margin) [x, y] = [margin, y + line];
    context.fillText(words, x + line, y);
    [context.fillStyle, context.strokeStyle] = [colour, "#8e98a3"];
    context.fillRect(x, y, swatch, swatch);
    context.strokeRect(x, y, swatch, swatch);
    x += length + line;
  }
  y += 1.5 * line;
  paragraph(`${$("map-note").textContent} ${$("credit").textContent}`.trim(), 12, "#566170");
  if ($("held")) paragraph($("held").firstElementChild.textContent, 12, "#a32020", "bold");
  return y + margin / 2;
}

function savePicture(map, legend) {
  const canvas = document.createElement("canvas"), context = canvas.getContext("2d"), { width, sharpness } = PICTURE;
  map.draw();
  const height = drawPicture(context, map, legend);  // once to measure
  [canvas.width, canvas.height] = [width * sharpness, height * sharpness];
  context.fillStyle = "white";
  context.fillRect(0, 0, canvas.width, canvas.height);
  context.scale(sharpness, sharpness);
  drawPicture(context, map, legend);
  const name = $("map-title").textContent.replace(/[^\p{L}\p{N}]+/gu, "-");
  element("a", { href: canvas.toDataURL("image/png"), download: `${name}.png` }).click();
}

// The page's data: an index, and arrays that are unpacked when first shown. The Python files here pack them.
"use strict";

const $ = (id) => document.getElementById(id);
const INDEX = JSON.parse($("index").textContent);
const TRACE = Math.fround(1e-30);  // stands for a pixel's value under a millionth of the highest
const STATISTICS = ["value", "lower", "upper"];

/** A message in the reader's language, with its {0}, {1} and so on filled in. */
const _ = (message, ...values) => (INDEX.messages[message] ?? message).replace(/\{(\d)\}/g, (blank, place) => values[place]);

function remembered(make) {
  const made = new Map();
  return (key) => made.get(key) ?? made.set(key, make(key)).get(key);
}

async function unpack(number, Type) {
  const text = atob($(`blob-${number}`).textContent);
  const packed = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) packed[i] = text.charCodeAt(i);
  const stream = new DecompressionStream("deflate");
  const writer = stream.writable.getWriter();
  writer.write(packed).then(() => writer.close());
  const planes = new Uint8Array(await new Response(stream.readable).arrayBuffer());
  if (Type === Uint8Array) return planes;
  const size = Type.BYTES_PER_ELEMENT, count = planes.length / size, bytes = new Uint8Array(planes.length);
  for (let plane = 0; plane < size; plane++) {
    for (let i = 0; i < count; i++) bytes[i * size + plane] = planes[plane * count + i];
  }
  return new Type(bytes.buffer);
}

/** Each unit's labels, and its outline in pixels of the cube. */
async function loadUnits() {
  const { labels, outlines, flags, span, levels, flagNames } = INDEX.units;
  const named = JSON.parse(new TextDecoder().decode(await unpack(labels, Uint8Array)));
  const numbers = await unpack(outlines, Int32Array), flagged = await unpack(flags, Uint32Array);
  const count = named.name.length, [height, width] = INDEX.shape;
  const rings = numbers.subarray(0, count).reduce((sum, size) => sum + size, 0);
  const points = (numbers.length - count - rings) / 2;
  const step = (code) => (code >> 1) ^ -(code & 1);
  let ring = count, point = count + rings, east = 0, south = 0;
  return named.name.map((name, row) => {
    const path = new Path2D(), box = [Infinity, Infinity, -Infinity, -Infinity];
    for (let left = numbers[row]; left > 0; left--, ring++) {
      for (let i = 0; i < numbers[ring]; i++, point++) {
        east += step(numbers[point]);
        south += step(numbers[point + points]);
        const x = (east / span) * width, y = (south / span) * height;
        if (i) path.lineTo(x, y);
        else path.moveTo(x, y);
        box[0] = Math.min(box[0], x), box[1] = Math.min(box[1], y);
        box[2] = Math.max(box[2], x), box[3] = Math.max(box[3], y);
      }
    }
    const level = levels.find(({ stop }) => row < stop);
    const flagsIn = (species, year) => {
      const one = INDEX.species.findIndex(({ id }) => id === species);
      const bits = flagged[(one * INDEX.years.length + INDEX.years.indexOf(year)) * count + row];
      return flagNames.filter((_, bit) => (bits >> bit) & 1);
    };
    const [id, parent] = [named.unit_id[row], named.parent[row]];
    return { name, id, parent, level, place: row - level.start, path, box, flagsIn };
  });
}

/** The facilities, with their places in pixels of the cube. */
async function loadFacilities() {
  if (INDEX.facilities === null) return [];
  const { name, type, x, y } = JSON.parse(new TextDecoder().decode(await unpack(INDEX.facilities, Uint8Array)));
  return name.map((one, row) => ({ name: one, type: type[row], x: x[row], y: y[row] }));
}

const loadBlock = remembered(async (key) => {
  const { blob, rounded } = INDEX.units.blocks[key];
  if (!rounded) return unpack(blob, Float32Array);
  const codes = await unpack(blob, Uint16Array), values = new Float32Array(codes.length);
  const powers = Array.from({ length: 74 }, (_, power) => 10 ** (power - 42));
  for (let i = 0; i < codes.length; i++) {
    const code = codes[i] - 2;
    values[i] = code === -2 ? NaN : code === -1 ? 0 : ((code % 900) + 100) * powers[Math.floor(code / 900)];
  }
  return values;
});

/** A function from a statistic and a year to the values of a level's units, or to null if the page lacks them. */
async function unitValues(level, species, metric) {
  const key = `${level.level}/${species}/${metric}`, block = INDEX.units.blocks[key];
  if (!block) return () => null;
  const values = await loadBlock(key), count = level.stop - level.start;
  return (statistic, year) => {
    const row = block.years.indexOf(year), start = (STATISTICS.indexOf(statistic) * block.years.length + row) * count;
    return row < 0 || start >= values.length ? null : values.subarray(start, start + count);
  };
}

const loadChanges = remembered((blob) => unpack(blob, Float32Array));

/** The published ratios of a level's units, with their bounds and probabilities, or null if the page lacks them. */
async function unitChanges(level, species, metric, since, year) {
  const blob = INDEX.changes.blocks[`${level.level}/${species}/${metric}/${since}/${year}`];
  if (blob === undefined) return null;
  const values = await loadChanges(blob), count = level.stop - level.start;
  const [ratio, lower, upper, fall, rise] = [0, 1, 2, 3, 4].map((row) => values.subarray(row * count, (row + 1) * count));
  const signed = (value, unit) => (Number.isNaN(value) ? -Infinity : fall[unit] >= rise[unit] ? -fall[unit] : rise[unit]);
  return { ratio, lower, upper, chance: ratio.map(signed) };  // the chance of a fall is negative
}

/** A tier's cells: how many have land, and which of them holds a pixel of the cube (-1 if none). */
const loadCells = remembered(async (tier) => {
  const { tiles, shard } = INDEX.pixels, side = shard / tier.factor, shift = Math.log2(tier.factor);
  const land = await unpack(tier.land, Uint8Array), cell = new Int32Array(land.length * 8);
  let count = 0;  // cells are numbered from 1 here, so that the sea costs nothing
  for (let byte = 0; byte < land.length; byte++) {
    for (let bit = 0; land[byte] && bit < 8; bit++) if ((land[byte] << bit) & 128) cell[byte * 8 + bit] = ++count;
  }
  const across = Math.ceil(INDEX.shape[1] / shard), power = Math.log2(shard);
  const starts = new Int32Array(across * Math.ceil(INDEX.shape[0] / shard)).fill(-1);
  tiles.forEach(([row, column], tile) => (starts[row * across + column] = tile * side * side));
  const [height, width] = INDEX.shape;
  function cellAt(x, y) {
    if (x < 0 || y < 0 || x >= width || y >= height) return -1;
    const start = starts[(y >> power) * across + (x >> power)];
    return start < 0 ? -1 : cell[start + ((y & (shard - 1)) >> shift) * side + ((x & (shard - 1)) >> shift)] - 1;
  }
  return { count, cellAt };
});

const loadCodes = remembered((map) => unpack(map.blob, Uint8Array));

/** The value that each byte of a map stands for: the middle of its step. NaN is where nobody lives. */
function codeValues({ first, exact }) {
  const { decade } = INDEX.pixels, steps = decade.length;
  const edge = (step) => decade[((step % steps) + steps) % steps] * 10 ** Math.floor(step / steps);
  return Float32Array.from({ length: 256 }, (_, code) => {
    if (code === 0 || code === 255) return code ? NaN : 0;
    if (exact) return code;
    if (first === undefined) return Math.max((code - 1) / 100, 0.005);
    return code === 1 ? TRACE : Math.sqrt(edge(first + code - 2) * edge(first + code - 1));
  });
}

/** The finest tier that holds every needed [statistic, year] of a metric. */
function tierWith(species, metric, needed) {
  const holds = (tier, [statistic, year]) => tier.maps[`${species}/${metric}/${statistic}`] && tier.years.includes(year);
  return INDEX.pixels.tiers.find((tier) => needed.every((pair) => holds(tier, pair)));
}

/** One map of a tier: each cell's byte, and the value that each byte stands for. */
async function pixelCodes(tier, species, metric, [statistic, year]) {
  const map = tier.maps[`${species}/${metric}/${statistic}`], { count } = await loadCells(tier);
  const start = tier.years.indexOf(year) * count;
  return { codes: (await loadCodes(map)).subarray(start, start + count), values: codeValues(map) };
}

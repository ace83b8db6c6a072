// The map: drawing, zooming and pointing. Places are in pixels of the cube.

/** "#rrggbb" as the four bytes of a canvas's pixel. */
function opaque(hex) {
  const bytes = Uint8Array.of(...[1, 3, 5].map((start) => parseInt(hex.slice(start, start + 2), 16)), 255);
  return new Uint32Array(bytes.buffer)[0];
}

const FACILITY = { colour: "#0a6ee0", reach: 6 };  // the pointer names one within this many CSS pixels

class ZoomMap {
  constructor(canvas, units, { onChoose, onRest }) {
    Object.assign(this, { canvas, units, onChoose, onRest, context: canvas.getContext("2d"), pointers: new Map() });
    const [, south, , north] = INDEX.bounds, [height, width] = INDEX.shape;
    this.squeeze = Math.max(Math.cos(((south + north) * Math.PI) / 360), 0.3);
    const shape = (width * this.squeeze) / height;
    canvas.style.setProperty("--shape", Math.min(Math.max(shape, 1.15), 2.2));
    canvas.style.setProperty("--narrow-shape", Math.min(Math.max(shape, 0.7), 1.5));
    this.snapshot = document.createElement("canvas");
    this.showAll();
    this.listen();
    new ResizeObserver(() => canvas.clientWidth !== this.drawn?.width && this.draw()).observe(canvas);
  }

  /** CSS pixels to a pixel of the cube, across and down, and where the cube's corner lies. */
  get frame() {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    const down = 0.95 * this.zoom * Math.min(width / (INDEX.shape[1] * this.squeeze), height / INDEX.shape[0]);
    const across = down * this.squeeze;
    return { width, height, across, down, left: width / 2 - this.x * across, top: height / 2 - this.y * down };
  }

  place(event) {
    const { across, down, left, top } = this.frame, box = this.canvas.getBoundingClientRect();
    return [(event.clientX - box.left - left) / across, (event.clientY - box.top - top) / down];
  }

  moveTo(x, y, zoom) {
    const clamp = (value, low, high) => Math.min(Math.max(value, low), high), [height, width] = INDEX.shape;
    this.zoom = clamp(zoom, 1, Math.max(width, height, 32) / 6);
    [this.x, this.y] = [clamp(x, 0, width), clamp(y, 0, height)];
    this.canvas.style.touchAction = this.zoom > 1 ? "none" : "pan-y";
    this.sketch();
  }

  showAll() {
    this.moveTo(INDEX.shape[1] / 2, INDEX.shape[0] / 2, 1);
  }

  zoomBy(factor, [x, y] = [this.x, this.y]) {
    const before = this.zoom;
    this.moveTo(this.x, this.y, before * factor);
    this.moveTo(x + ((this.x - x) * before) / this.zoom, y + ((this.y - y) * before) / this.zoom, this.zoom);
  }

  /** Fill this share of the map with the unit. */
  goTo({ box: [left, top, right, bottom] }, share = 0.4) {
    const { width, height, across, down } = this.frame;
    const zoom = share * this.zoom * Math.min(width / across / (right - left), height / down / (bottom - top));
    if (zoom <= 1) this.showAll();
    else this.moveTo((left + right) / 2, (top + bottom) / 2, zoom);
  }

  show(view, chosen, facilities) {
    Object.assign(this, { view, chosen, facilities });
    this.colours = Uint32Array.from([INDEX.colours.nobody, ...view.scale.colours], opaque);
    this.draw();
  }

  /** While the map moves, slide the last picture. Draw it afresh once it rests. */
  sketch() {
    if (!this.drawn) return;
    const { context, canvas, drawn, frame } = this, factor = frame.down / drawn.down, ratio = canvas.width / drawn.width;
    context.resetTransform();
    context.clearRect(0, 0, canvas.width, canvas.height);
    const corner = [(frame.left - drawn.left * factor) * ratio, (frame.top - drawn.top * factor) * ratio];
    context.drawImage(this.snapshot, ...corner, canvas.width * factor, canvas.height * factor);
    canvas.dataset.state = "moving";
    $("tip").hidden = true;
    clearTimeout(this.timer);
    this.timer = setTimeout(() => {
      this.draw();
      this.onRest();
    }, 120);
  }

  draw() {
    const { canvas, context, view, frame } = this;
    if (!view || !frame.width) return;
    const ratio = frame.width * frame.height < 1e6 ? 2 : 1;  // sharp on a phone and on paper
    [canvas.width, canvas.height] = [frame.width * ratio, frame.height * ratio];
    if (view.pixels) this.drawCells(frame, ratio);
    context.setTransform(frame.across * ratio, 0, 0, frame.down * ratio, frame.left * ratio, frame.top * ratio);
    context.lineJoin = "round";
    const seen = ({ box }) => box[2] * frame.across > -frame.left && box[0] * frame.across < frame.width - frame.left
      && box[3] * frame.down > -frame.top && box[1] * frame.down < frame.height - frame.top;
    const visible = this.units.filter(seen), shown = visible.filter((unit) => unit.level === view.level);
    for (const unit of !view.pixels && view.units ? shown : []) {
      context.fillStyle = view.scale.colours[view.scale.classOf(view.units[unit.place])] ?? "white";
      context.fill(unit.path, "evenodd");
    }
    const outline = (units, colour, width) => {
      [context.strokeStyle, context.lineWidth] = [colour, width / frame.down];
      for (const unit of units) context.stroke(unit.path);
    };
    const top = visible.filter((unit) => unit.parent < 0 && INDEX.units.levels.length > 1);
    if (shown.length < 4000) outline(shown, "#1c243066", shown.length < 400 ? 0.5 : 0.25);  // more would hide the colours
    outline(top, "#1c2430b0", 0.8);
    if (this.chosen) {
      outline([this.chosen], "white", 4);
      outline([this.chosen], "#0b2f4a", 1.8);
    }
    this.drawFacilities(frame, ratio);
    [this.snapshot.width, this.snapshot.height] = [canvas.width, canvas.height];
    this.snapshot.getContext("2d").drawImage(canvas, 0, 0);
    this.drawn = frame;
    canvas.dataset.state = "drawn";
    if (this.pointer) this.point(this.pointer);  // which is now over another place, or another figure
  }

  drawFacilities({ left, top, across, down }, ratio) {
    const { context } = this, radius = Math.min(2.2 + 0.4 * this.zoom, 5);
    context.setTransform(ratio, 0, 0, ratio, 0, 0);
    [context.fillStyle, context.strokeStyle, context.lineWidth] = [FACILITY.colour, "white", radius / 3];
    for (const { x, y } of this.facilities) {
      context.beginPath();
      context.arc(left + x * across, top + y * down, radius, 0, 2 * Math.PI);
      context.fill();
      context.stroke();
    }
  }

  facilityAt([x, y]) {
    const { across, down } = this.frame, distance = (one) => Math.hypot((one.x - x) * across, (one.y - y) * down);
    return this.facilities.filter((one) => distance(one) <= FACILITY.reach).sort((a, b) => distance(a) - distance(b))[0];
  }

  drawCells({ left, top, across, down }, ratio) {
    const { width, height } = this.canvas, image = this.context.createImageData(width, height);
    const screen = new Uint32Array(image.data.buffer), { cells, pixels, scale } = this.view, { colours } = this;
    const columns = Int32Array.from({ length: width }, (_, x) => Math.floor(((x + 0.5) / ratio - left) / across));
    for (let y = 0, above = NaN; y < height; y++) {
      const row = Math.floor(((y + 0.5) / ratio - top) / down);
      if (row === above) screen.copyWithin(y * width, (y - 1) * width, y * width);
      for (let x = 0; x < width && row !== above; x++) {
        const cell = cells.cellAt(columns[x], row);
        if (cell >= 0) screen[y * width + x] = colours[scale.classOf(pixels.valueIn(cell)) + 1];
      }
      above = row;
    }
    this.context.putImageData(image, 0, 0);
  }

  /** The unit of the level shown or, where that has none, of the nearest coarser one. */
  unitAt([x, y]) {
    this.context.resetTransform();
    const holds = ({ box, path }) => x >= box[0] && x <= box[2] && y >= box[1] && y <= box[3]
      && this.context.isPointInPath(path, x, y, "evenodd");
    return this.units.findLast((unit) => unit.level.level <= this.view.level.level && holds(unit));
  }

  point(event) {
    this.pointer = event;
    const place = this.place(event), unit = this.unitAt(place), { view } = this, tip = $("tip");
    const cell = view.pixels ? view.cells.cellAt(...place.map(Math.floor)) : -1;
    const lines = unit ? [element("strong", {}, unit.name)] : [];
    if (unit?.level === view.level && view.units) {
      lines.push(element("span", {}, _("Whole unit: {0}", view.scale.words(view.units[unit.place]))));
    }
    if (unit?.level === view.level && view.changes && !Number.isNaN(view.changes.ratio[unit.place])) {
      const change = percent(view.changes.ratio[unit.place] - 1);
      lines.push(element("span", {}, _("{0}, 95% interval {1}", change, ratioBounds(view.changes, unit.place))));
    }
    if (cell >= 0) {
      const value = view.pixels.valueIn(cell), words = view.scale.words(value, 2);
      const isRounded = Math.abs(value) > TRACE && Number.isFinite(value) && !view.scale.keys;
      const here = isRounded ? _("Here: about {0}", words) : _("Here: {0}", words);
      lines.push(element("span", {}, Number.isNaN(value) ? _("Nobody lives here") : here));
    }
    const facility = this.facilityAt(place);
    if (facility) lines.push(element("strong", {}, `● ${facility.name}`), element("span", {}, facility.type));
    tip.replaceChildren(...lines);
    tip.hidden = !lines.length;
    const box = this.canvas.getBoundingClientRect(), [x, y] = [event.clientX - box.left, event.clientY - box.top];
    tip.style.left = `${Math.max(Math.min(x + 14, this.canvas.clientWidth - tip.offsetWidth - 4), 0)}px`;
    tip.style.top = `${y > tip.offsetHeight + 14 ? y - tip.offsetHeight - 10 : y + 20}px`;
  }

  drag(event) {
    const before = this.pointers.get(event.pointerId), { across, down } = this.frame;
    const other = [...this.pointers.values()].find((pointer) => pointer !== before);
    const gap = (first, second) => Math.hypot(first.clientX - second.clientX, first.clientY - second.clientY);
    if (!this.moved && gap(event, before) < 5) return;
    [this.moved, this.pointer] = [true, null];
    this.pointers.set(event.pointerId, event);
    const [east, south] = [(before.clientX - event.clientX) / across, (before.clientY - event.clientY) / down];
    if (other) this.zoomBy(gap(event, other) / (gap(before, other) || 1), this.place(other));
    else this.moveTo(this.x + east, this.y + south, this.zoom);
  }

  listen() {
    const { canvas, pointers } = this, on = (name, react) => canvas.addEventListener(name, react, { passive: false });
    on("pointerdown", (event) => {
      this.moved = pointers.size > 0;
      pointers.set(event.pointerId, event);
      canvas.setPointerCapture(event.pointerId);
    });
    on("pointermove", (event) => (pointers.has(event.pointerId) ? this.drag(event) : this.view && this.point(event)));
    for (const name of ["pointerup", "pointercancel"]) on(name, (event) => pointers.delete(event.pointerId));
    const forget = () => ([this.pointer, $("tip").hidden] = [null, true]);
    on("pointerleave", forget);
    addEventListener("scroll", forget);
    on("click", (event) => {
      if (this.moved) return;
      this.point(event);
      this.onChoose(this.unitAt(this.place(event)));
    });
    on("dblclick", (event) => this.zoomBy(2, this.place(event)));
    on("wheel", (event) => {
      if (!event.ctrlKey && document.activeElement !== canvas) return;  // until then, the wheel scrolls the page
      event.preventDefault();
      this.zoomBy(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), this.place(event));
    });
    on("keydown", (event) => {
      const step = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
      const factor = { "+": 2, "=": 2, "-": 0.5 }[event.key];
      if (event.ctrlKey || event.metaKey || event.altKey || !(step || factor || event.key === "Enter")) return;
      event.preventDefault();
      if (step) this.moveTo(this.x + (60 * step[0]) / this.frame.across, this.y + (60 * step[1]) / this.frame.down, this.zoom);
      else if (factor) this.zoomBy(factor);
      else this.onChoose(this.unitAt([this.x, this.y]));
    });
    $("zoom-in").onclick = () => this.zoomBy(2);
    $("zoom-out").onclick = () => this.zoomBy(0.5);
    $("zoom-all").onclick = () => this.showAll();
  }
}

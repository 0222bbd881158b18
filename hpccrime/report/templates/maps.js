// All maps show the same area and slider position. Each is a Plotly chart over an image that this script colours.

const SHADES = 256;
const SHOWN = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const shownValue = (value) => (value && Math.abs(value) < 1e-4 ? value.toExponential(2) : SHOWN.format(value));

function shades(stops) {
  const colours = stops.map((stop) => stop.match(/\d+/g).map(Number));
  const bytes = new Uint8ClampedArray(4 * SHADES).map((_, k) => {
    const place = ((k >> 2) / (SHADES - 1)) * (colours.length - 1);
    const [low, high] = [Math.floor(place), Math.ceil(place)].map((stop) => colours[stop][k % 4] ?? 255);
    return low + (place % 1) * (high - low);
  });
  return new Uint32Array(bytes.buffer);
}

function painted(values, [rows, columns], { colours, bottom, top }) {
  const image = new ImageData(columns, rows);
  const [pixels, palette] = [new Uint32Array(image.data.buffer), shades(colours)];
  for (let j = 0; j < rows; j++) {
    for (let i = 0; i < columns; i++) {
      const share = (values[j * columns + i] - bottom) / (top - bottom);
      if (share === share) pixels[(rows - 1 - j) * columns + i] = palette[Math.round(Math.max(0, Math.min(1, share)) * (SHADES - 1))];
    }
  }
  const canvas = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
  canvas.getContext("2d", { willReadFrequently: true }).putImageData(image, 0, 0);
  return canvas.toDataURL();
}

function lineTrace(name, lines, line) {
  const along = (axis) => lines.flatMap((points) => [...points.map((point) => point[axis]), null]);
  return { name, x: along(0), y: along(1), mode: "lines", line };
}

function circle([x, y, radius]) {
  return Array.from({ length: 21 }, (_, k) => [x + radius * Math.cos((k * Math.PI) / 10), y + radius * Math.sin((k * Math.PI) / 10)]);
}

class Maps {
  constructor(atlas) {
    this.atlas = atlas;
    this.elements = [...document.querySelectorAll(".map")];
    this.margin = atlas.degrees ? { l: 0, r: 0, t: 0, b: 0 } : { l: 34, r: 6, t: 6, b: 22 };
    for (const kind of ["districts", "roads", "regions"]) this[kind] = placed(atlas[kind], atlas.bounds);
    // Not all names fit on a map, so those at the top of the table of districts come first.
    const ranks = new Map([...document.querySelectorAll("#districts [data-district]")].map((row, k) => [Number(row.dataset.district), k]));
    const rank = (district) => ranks.get(district.order) ?? ranks.size;
    this.leaders = this.districts.toSorted((a, b) => rank(a) - rank(b));
    this.moment = atlas.moments.length - 1;
    // The square [x, y, side] that the maps are zoomed to, or null for the whole domain.
    this.view = null;
    // The district that is outlined, if any.
    this.chosen = null;
    this.work = Promise.resolve();
  }

  async start() {
    await this.show();
    for (const element of this.elements) {
      followMouse(element, this);
      followFingers(element, this);
      element.addEventListener("blur", () => this.point(null));
      element.addEventListener("keydown", (event) => this.press(element, event));
    }
    for (const kind of ["beforeprint", "afterprint"]) {
      addEventListener(kind, () => {
        document.body.classList.toggle("printing", kind === "beforeprint");
        this.show();
      });
    }
    byId("closer").addEventListener("click", () => this.move(0, 0, 1 / 2));
    byId("further").addEventListener("click", () => this.move(0, 0, 2));
    byId("whole").addEventListener("click", () => this.goTo(null));
    for (const id of ["marked", "named"]) byId(id)?.addEventListener("change", () => this.show());
    byId("time")?.addEventListener("input", (event) => this.setMoment(Number(event.target.value)));
    byId("play")?.addEventListener("click", () => this.togglePlay());
  }

  // Returns a map's size in pixels, its centre, and its scale in model units per pixel.
  window() {
    const { l, r, t, b } = this.margin, [west, south, east, north] = this.atlas.bounds;
    const [width, height] = sizeOf(this.elements[0]).map((side, k) => side - (k ? t + b : l + r));
    const whole = 1.02 * Math.max((east - west) / width, (north - south) / height);
    const [x, y, side] = this.view ?? [(west + east) / 2, (south + north) / 2, whole * Math.min(width, height)];
    const allowed = (scale) => Math.max(whole / 200, Math.min(2 * whole, scale));
    return { width, height, x, y, scale: allowed(side / Math.min(width, height)), allowed };
  }

  goTo(view) {
    this.view = view;
    return this.show();
  }

  move(right, up, factor) {
    const { width, height, x, y, scale } = this.window(), side = scale * Math.min(width, height);
    return this.goTo([x + right * side, y + up * side, factor * side]);
  }

  // Moves the place that is under one pointer position to another, and multiplies the scale by `factor`.
  carry(element, from, to, factor) {
    const { width, height, x, y, scale, allowed } = this.window(), next = allowed(scale * factor);
    const [start, end] = [from, to].map((each) => this.pointerOn(element, each));
    const east = scale * (start.right - width / 2) - next * (end.right - width / 2);
    const south = scale * (start.down - height / 2) - next * (end.down - height / 2);
    this.view = [x + east, y - south, next * Math.min(width, height)];
    this.shiftPictures();
    clearTimeout(this.pause);
    this.pause = setTimeout(() => this.show(), 100);
  }

  // Drawing is too slow to follow a hand, so the last drawing is shifted and scaled until the hand pauses.
  shiftPictures() {
    const { width, height, x, y, scale } = this.window(), drawn = this.drawn;
    const transform = `translate(${(drawn.x - x) / scale}px, ${(y - drawn.y) / scale}px) scale(${drawn.scale / scale})`;
    const transformOrigin = `${this.margin.l + width / 2}px ${this.margin.t + height / 2}px`;
    for (const element of this.elements) Object.assign(element.querySelector(".plot-container").style, { transform, transformOrigin });
  }

  async press(element, event) {
    const moves = { ArrowLeft: [-0.1, 0, 1], ArrowRight: [0.1, 0, 1], ArrowUp: [0, 0.1, 1], ArrowDown: [0, -0.1, 1], "+": [0, 0, 0.5], "=": [0, 0, 0.5], "-": [0, 0, 2] };
    if (!moves[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    await this.move(...moves[event.key]);
    this.pointAtCentre(element);
  }

  setMoment(moment) {
    this.moment = moment;
    if (byId("time")) byId("time").value = moment;
    return this.show();
  }

  async togglePlay() {
    const turn = (this.playing = this.playing ? null : {});
    byId("play").textContent = turn ? "Pause" : "Play";
    while (turn && this.playing === turn) {
      const pause = new Promise((resolve) => setTimeout(resolve, 300));
      await Promise.all([pause, this.setMoment((this.moment + 1) % this.atlas.moments.length)]);
    }
  }

  // Schedules a redraw. All calls that arrive during one drawing are served by a single next one.
  show() {
    if (!this.isDue) this.work = this.work.then(() => this.draw());
    this.isDue = true;
    return this.work;
  }

  async draw() {
    this.isDue = false;
    const { layers, shape, moments } = this.atlas, moment = moments[this.moment];
    if (this.shown !== moment) {
      this.values = await Promise.all(moment.images.map(unpacked));
      this.images = layers.map((layer, k) => painted(this.values[k], shape, layer));
      this.shown = moment;
    }
    const window = this.window(), places = this.placeTraces(window);
    const marks = byId("marked")?.checked ? this.hotspotTraces(moment.hotspots) : [];
    for (const [k, element] of this.elements.entries()) {
      const traces = [...places, ...(k ? [] : marks)].map((trace) => ({ ...trace }));
      await plot(element, traces, this.layout(window, this.images[k]), { staticPlot: true });
    }
    this.drawn = window;
    this.shiftPictures();
    byId("when").textContent = moment.label;
    byId("time")?.setAttribute("aria-valuetext", moment.label);
    this.point(this.pointer);
  }

  hotspotTraces(hotspots) {
    const circles = (lasting) => hotspots.filter((each) => each[3] === lasting).map(circle);
    const line = { color: "#08306b", width: 1.2 };
    return [lineTrace("lasting", circles(1), line), lineTrace("passing", circles(0), { ...line, dash: "3px,2px" })];
  }

  placeTraces({ width, height, x, y, scale }) {
    const lines = (shapes) => shapes.flatMap((shape) => shape.lines);
    this.outlines ??= [
      lineTrace("districts", lines(this.districts), { color: "rgba(40,40,40,.45)", width: 0.7 }),
      lineTrace("roads", lines(this.roads), { color: "rgba(30,70,120,.75)", width: 1.3 }),
      lineTrace("regions", lines(this.regions), { color: "#000", width: 2 }),
    ];
    const chosen = this.chosen ? [this.chosen] : [];
    const outlines = [...this.outlines, lineTrace("halo", lines(chosen), { color: "#fff", width: 6 }), lineTrace("chosen", lines(chosen), { color: "#08306b", width: 3 })];
    if (!byId("named")?.checked) return outlines;
    const roads = this.roads.map((road) => ({ name: road.name, at: nearestPoint(road, x, y + (scale * height) / 4).at, isRoad: true }));
    const fits = ({ name, at }) => at && Math.abs(at[0] - x) < scale * (width / 2 - 3.5 * name.length) && Math.abs(at[1] - y) < scale * (height / 2 - 8);
    const labels = spaced([...chosen, ...this.regions, ...this.leaders, ...roads].filter(fits), scale);
    const textfont = { size: 10, color: labels.map((each) => (each.isRoad ? "#1e4678" : "#111")), style: labels.map((each) => (each.isRoad ? "italic" : "normal")) };
    const names = { name: "names", mode: "text", x: labels.map((each) => each.at[0]), y: labels.map((each) => each.at[1]), text: labels.map((each) => asText(each.name)), textfont };
    return [...outlines, names];
  }

  layout({ width, height, x, y, scale }, source) {
    const [west, south, east, north] = this.atlas.bounds;
    const axis = (centre, pixels) => ({ type: "linear", range: [centre - (scale * pixels) / 2, centre + (scale * pixels) / 2], visible: !this.atlas.degrees, showgrid: false, zeroline: false });
    return {
      xaxis: axis(x, width),
      yaxis: axis(y, height),
      images: [{ source, xref: "x", yref: "y", x: west, y: north, sizex: east - west, sizey: north - south, sizing: "stretch", layer: "below" }],
      margin: { ...this.margin, autoexpand: false },
      paper_bgcolor: this.atlas.degrees ? "#e4e8ec" : "#fff",
      plot_bgcolor: "#e4e8ec",
      showlegend: false,
      ...(this.atlas.metres ? this.scaleBar(width * scale * this.atlas.metres) : {}),
    };
  }

  scaleBar(across) {
    const metres = Math.max(...[1, 2, 5].map((digit) => digit * 10 ** Math.floor(Math.log10(across / 4 / digit))));
    const paper = { xref: "paper", yref: "paper" };
    return {
      shapes: [{ ...paper, type: "line", x0: 0.03, x1: 0.03 + metres / across, y0: 0.025, y1: 0.025, line: { width: 2, color: "#111" } }],
      annotations: [{ ...paper, x: 0.03, y: 0.03, xanchor: "left", yanchor: "bottom", showarrow: false, text: metres < 1000 ? `${metres} m` : `${metres / 1000} km` }],
    };
  }

  pointerOn(element, { clientX, clientY }) {
    const box = element.getBoundingClientRect();
    return { element, right: clientX - box.left - this.margin.l, down: clientY - box.top - this.margin.t };
  }

  pointAt(element, event) {
    this.point(this.pointerOn(element, event));
  }

  pointAtCentre(element) {
    const { width, height } = this.window();
    this.point({ element, right: width / 2, down: height / 2 });
  }

  // Shows the tooltip for a pointer position, in pixels from a map's top left corner. null hides it.
  point(pointer) {
    const readout = byId("readout"), { width, height, x, y, scale } = this.window();
    this.pointer = pointer;
    const lines = pointer ? this.told(x + scale * (pointer.right - width / 2), y - scale * (pointer.down - height / 2), scale) : [];
    readout.replaceChildren(...lines);
    readout.hidden = !lines.length;
    if (readout.hidden) return;
    const box = pointer.element.getBoundingClientRect();
    const left = Math.min(box.left + this.margin.l + pointer.right + 14, document.documentElement.clientWidth - readout.offsetWidth - 6);
    readout.style.left = `${scrollX + Math.max(0, left)}px`;
    readout.style.top = `${scrollY + box.top + this.margin.t + pointer.down + 18}px`;
  }

  told(x, y, scale) {
    const { bounds: [west, south, east, north], shape: [rows, columns], layers, degrees, metres } = this.atlas;
    const line = (className, ...parts) => made("div", { className }, ...parts);
    const [u, v] = [(x - west) / (east - west), (y - south) / (north - south)];
    if (!(u >= 0 && u < 1 && v >= 0 && v < 1)) return [];
    const values = this.values.map((image) => image[Math.floor(v * rows) * columns + Math.floor(u * columns)]);
    const told = layers.flatMap(({ label, unit }, k) => (Number.isNaN(values[k]) ? [] : [line("value", `${label}: ${shownValue(values[k])} ${unit}`)]));
    if (!told.length) return [];
    const road = this.roads.map((each) => ({ name: each.name, ...nearestPoint(each, x, y) })).filter((each) => each.name && each.distance < 6 * scale).sort((a, b) => a.distance - b.distance)[0];
    const names = [["district", "in", holder(this.districts, x, y)], ["region", "in", holder(this.regions, x, y)], ["road", "by", road]];
    const where = names.filter(([, , shape]) => shape?.name).map(([className, word, { name }]) => line("place", `It lies ${word} `, made("span", { className }, name)));
    const width = metres ? ` (${SHOWN.format((metres * (east - west)) / columns)} m wide)` : "";
    const [first, second] = degrees ? degreesAt(degrees, u, v).map((each) => each.toFixed(4)) : [x, y].map((each) => each.toPrecision(4));
    return [line("square", `This square alone${width}`), ...told, ...where, line("position", degrees ? `longitude ${first}, latitude ${second}` : `x ${first}, y ${second}`)];
  }
}

// Draws the map with BokehJS. What is drawn depends on how closely it is looked at, so it is drawn anew at each move.
"use strict";
class MapPicture {
  static DOT = 7; // the width of a bus, in pixels
  static SERVICE = 10; // and of the triangle for a secondary that is outside its limits
  static MANY_MARKS = 20; // of one kind in view; from so many on they are smaller, as they would hide the feeder
  static SMALLER = 0.7; // their size then
  static WIDER = 3; // and how many such sizes apart they must be, to leave room for other kinds
  static MOST_LETTERED = 30; // laterals; more letters would hide the feeder too
  static LETTER_WIDTH = 0.62; // of a typical letter, over the size of its type

  constructor(content, area) {
    Object.assign(this, { content, area, undrawn: new Set(content.undrawn), targets: [], legend: new Map() });
    Bokeh.logger.set_level("warn");
    this.xRange = new Bokeh.Range1d({ start: 0, end: 1 });
    this.yRange = new Bokeh.Range1d({ start: 0, end: 1 });
    const zoomTool = new Bokeh.WheelZoomTool({ zoom_on_axis: false });
    this.plot = Bokeh.Plotting.figure({
      x_range: this.xRange, y_range: this.yRange, x_axis_type: null, y_axis_type: null, sizing_mode: "stretch_both",
      min_border: 0, outline_line_color: null, toolbar_location: null, tools: [new Bokeh.PanTool(), zoomTool],
    });
    this.plot.toolbar.active_scroll = zoomTool;
    // The layers, from the bottom up. Each has a row for each thing in it, with these columns.
    const [path, dot] = [["xs", "ys", "line_color", "line_width"], ["x", "y", "marker", "size", "fill_color", "line_color", "line_width"]];
    const text = ["x", "y", "text", "text_font_size", "text_font_style"];
    const centred = { text_align: "center", text_baseline: "middle", text_color: "#1c1c1c" };
    const boxed = { background_fill_color: "white", border_line_color: "#555555", padding: 3, border_radius: 3 };
    this.layers = {
      open: this.layer("multi_line", path, { line_dash: "dashed" }),
      lines: this.layer("multi_line", path, { line_cap: "round", line_join: "round" }),
      marks: this.layer("scatter", dot),
      labels: this.layer("text", text, centred),
      callouts: this.layer("text", text, { ...centred, ...boxed }),
    };
  }

  layer(glyph, columns, look = {}) {
    const source = new Bokeh.ColumnDataSource({ data: Object.fromEntries(columns.map((name) => [name, []])) });
    this.plot[glyph]({ ...Object.fromEntries(columns.map((name) => [name, { field: name }])), ...look, source });
    return { source, columns, rows: [] };
  }

  // Between the map's own units and the pixels of its frame.
  pixels([x, y]) {
    return [(x - this.left) * this.across, (this.top - y) * this.down];
  }

  units([x, y]) {
    return [this.left + x / this.across, this.top - y / this.down];
  }

  at(bus) {
    return this.pixels([this.content.x[bus], this.content.y[bus]]);
  }

  inView([x, y]) {
    return x >= 0 && x <= this.width && y >= 0 && y <= this.height;
  }

  shown(bus) {
    return !this.undrawn.has(bus) && (this.secondaries || this.content.pole[bus] < 0);
  }

  // A secondary that is not drawn is shown at its pole.
  standIn(bus) {
    return this.shown(bus) || this.content.pole[bus] < 0 ? bus : this.content.pole[bus];
  }

  route([a, b]) {
    const bend = this.content.diagram && this.content.bends[`${a},${b}`];
    return bend ? [this.at(a), this.pixels(bend), this.at(b)] : [this.at(a), this.at(b)];
  }

  // `scene` has the `side` and the `view` that are chosen, their `marks`, `byPhase`, the bus that was `found`,
  // and the elements by which a part of the map is `covered`.
  draw(scene) {
    const { content, area, xRange, yRange } = this;
    const [width, height] = [area.clientWidth, area.clientHeight];
    const [across, down] = [width / (xRange.end - xRange.start), height / (yRange.end - yRange.start)];
    Object.assign(this, { scene, width, height, across, down, left: xRange.start, top: yRange.end });
    this.secondaries = content.secondary_reach * Math.min(across, down) >= content.legible_px;
    this.space = new MapSpace(width, height);
    for (const box of scene.covered) {
      this.space.take([box.offsetLeft + box.offsetWidth / 2, box.offsetTop + box.offsetHeight / 2], box.offsetWidth, box.offsetHeight);
    }
    this.legend = new Map(); // by label: a symbol and its colour
    this.targets = []; // what the pointer can point at
    this.buses = content.buses.map((_, bus) => bus).filter((bus) => this.shown(bus) && this.inView(this.at(bus)));
    const wires = [...content.wires, ...scene.side.closed].filter((ends) => this.shown(ends[1]) && this.crosses(ends));
    this.drawLines(wires);
    this.drawBuses();
    const placed = this.drawMarks();
    this.keepClear([...wires, ...scene.side.open]);
    this.drawTags(placed);
    this.drawNames();
    for (const layer of Object.values(this.layers)) {
      layer.source.data = Object.fromEntries(layer.columns.map((name, k) => [name, layer.rows.map((row) => row[k])]));
      layer.rows = [];
    }
  }

  // Tells whether the map has been moved since it was drawn.
  isStale() {
    const { xRange, yRange } = this;
    return this.left !== xRange.start || this.top !== yRange.end || this.across !== this.width / (xRange.end - xRange.start);
  }

  crosses([a, b]) {
    const [[x0, y0], [x1, y1]] = [this.at(a), this.at(b)];
    return Math.max(x0, x1) >= 0 && Math.min(x0, x1) <= this.width && Math.max(y0, y1) >= 0 && Math.min(y0, y1) <= this.height;
  }

  // Many routes make one broken line, which is far quicker to draw than a line for each.
  stroke(routes, colour, width, layer = "lines") {
    const points = routes.flatMap((route) => [...route.map((at) => this.units(at)), [NaN, NaN]]);
    if (points.length) this.layers[layer].rows.push([points.map(([x]) => x), points.map(([, y]) => y), colour, width]);
  }

  dot(at, marker, size, fill, edge = null, width = 1) {
    this.layers.marks.rows.push([...this.units(at), marker, size, fill, edge, width]);
  }

  label(at, clear, text, size, style = "normal") {
    const place = this.space.beside(at, clear, MapPicture.LETTER_WIDTH * size * text.length + 2, size);
    if (place) this.layers.labels.rows.push([...this.units(place), text, `${size}px`, style]);
  }

  callout(at, text) {
    const size = 13;
    this.space.take(at, MapPicture.DOT, MapPicture.DOT);
    const place = this.space.near(at, MapPicture.LETTER_WIDTH * size * text.length + 8, size + 8);
    this.stroke([[at, place]], "black", 1);
    this.layers.callouts.rows.push([...this.units(place), text, `${size}px`, "normal"]);
  }

  phases(bus) {
    const { values, codes } = this.scene.side.bus_phases;
    return values[codes[bus]];
  }

  onSecondary(bus) {
    const { values, codes } = this.content.secondary;
    return values[codes[bus]];
  }

  grade(bus) {
    return this.content.grades[this.scene.view.grades[bus]];
  }

  colour(bus) {
    const letters = this.phases(bus);
    if (!this.scene.byPhase || !letters) return this.grade(bus).colour;
    const [label, colour] = this.content.phase_colours[letters.length > 1 ? letters.length + 1 : "ABC".indexOf(letters)];
    this.legend.set(label, ["▬", colour]);
    return colour;
  }

  // A line has the colour of its downstream bus, and its width tells the primary from a secondary.
  drawLines(wires) {
    const { content, scene: { side } } = this;
    const routes = (list) => list.map((ends) => this.route(ends));
    for (const { label, colour, width, wires: moved } of side.planned ? content.moved : []) {
      this.stroke(routes(moved.filter(([, bus]) => this.shown(bus))), colour, width);
      this.legend.set(label, ["▬", colour]);
    }
    const widest = content.line_widths[0][1];
    const outlined = side.overloaded.filter((ends) => this.shown(ends[1]) && this.crosses(ends));
    this.stroke(routes(outlined), "black", widest + 6);
    this.stroke(routes(outlined), "white", widest + 3);
    if (outlined.length) this.legend.set("Overloaded line", ["outline"]);
    this.stroke(routes(side.open), "#555555", 1, "open");
    const alike = new Map();
    for (const ends of wires) {
      const kind = ends.some((bus) => this.onSecondary(bus)) ? 2 : ends.every((bus) => this.phases(bus).length === 3) ? 0 : 1;
      const [[label, width], colour] = [content.line_widths[kind], this.colour(ends[1])];
      if (!alike.has(label + colour)) alike.set(label + colour, { width, colour, level: this.grade(ends[1]).severity, own: [] });
      alike.get(label + colour).own.push(ends);
      this.legend.set(label, ["line", width]);
    }
    for (const { own, colour, width } of [...alike.values()].sort((a, b) => a.level - b.level)) {
      this.stroke(routes(own), colour, width);
    }
  }

  // Few buses get a dot each. A secondary that is outside its limits gets a triangle, at its worst bus.
  drawBuses() {
    const { content, scene } = this;
    const { DOT, SERVICE } = MapPicture;
    for (const bus of this.buses) {
      this.targets.push({ bus, at: this.at(bus) });
      if (this.buses.length > content.most_named) continue;
      this.dot(this.at(bus), "circle", content.pole[bus] < 0 ? DOT : DOT - 2, this.colour(bus));
    }
    const services = (scene.byPhase ? [] : scene.view.services).map((bus) => ({ bus, at: this.at(this.standIn(bus)) }));
    for (const { bus, at } of MapSpace.gathered(services.filter(({ at }) => this.inView(at)), SERVICE).reverse()) {
      const under = scene.view.grades[bus] < content.within;
      this.dot(at, under ? "inverted_triangle" : "triangle", SERVICE + 1, this.colour(bus), "white", 0.6);
      this.space.take(at, SERVICE - 2, SERVICE - 2);
      this.targets.push({ bus, at });
      this.legend.set(`A secondary ${under ? "under" : "over"} its limit`, [under ? "▼" : "▲", "#777777"]);
    }
  }

  // A secondary that is not drawn has one mark at its pole, for its transformer and all its overloaded lines.
  withHiddenOverloads(marks) {
    const { pole, x, y } = this.content;
    const marked = new Set(marks.filter((mark) => mark.style === "overloaded").map((mark) => pole[mark.buses.at(-1)]));
    const hidden = new Map(this.scene.side.overloaded.filter(([, bus]) => !this.shown(bus)).map(([, bus]) => [pole[bus], bus]));
    const added = [...hidden].filter(([at]) => !marked.has(at));
    return [...marks, ...added.map(([at, bus]) => ({ style: "overloaded", buses: [bus], x: x[at], y: y[at] }))];
  }

  // Like marks that would overlap become one, with their number. Unlike ones step aside, on a leader.
  drawMarks() {
    const { content, scene, space } = this;
    const { SMALLER, WIDER } = MapPicture;
    const marks = this.withHiddenOverloads(scene.marks).map((mark) => ({ mark, at: this.pixels([mark.x, mark.y]) }))
      .filter(({ at }) => this.inView(at));
    const placed = [];
    for (const [name, style] of Object.entries(content.styles)) {
      const own = marks.filter(({ mark }) => mark.style === name);
      const untagged = own.filter(({ mark }) => !mark.tag);
      const many = untagged.length >= MapPicture.MANY_MARKS;
      const kept = MapSpace.gathered(untagged, style.size * (many ? SMALLER * WIDER : 1));
      for (const { mark, at, count } of [...own.filter(({ mark }) => mark.tag), ...kept]) {
        const size = style.size * (many && !mark.tag ? SMALLER : 1);
        const place = space.near(at, size, size);
        this.dot(place, style.marker, size, style.colour, "black", name === "open" ? 2 : 1);
        this.targets.push({ bus: mark.buses[0], at: place });
        this.legend.set(style.label, [style.symbol, style.colour === "white" ? "black" : style.colour]);
        placed.push({ tag: mark.tag, at, place, size, count });
      }
    }
    this.stroke(placed.map(({ at, place }) => [at, place]), "black", 0.7);
    for (const { place, size, count } of placed.filter(({ count }) => count > 1)) {
      this.label(place, size / 2 + 2, `×${count}`, 10);
      this.legend.set("Several marks in one place", ["×2", "black"]);
    }
    return placed;
  }

  // Keeps the labels off these lines.
  keepClear(wires) {
    for (const route of wires.map((ends) => this.route(ends))) {
      route.slice(1).forEach((end, k) => this.space.takeLine(route[k], end));
    }
  }

  drawTags(placed) {
    const { scene } = this;
    for (const { tag, place } of placed) if (tag) this.callout(place, tag);
    for (const { bus, tag } of scene.byPhase ? [] : scene.view.worst) {
      if (this.inView(this.at(this.standIn(bus)))) this.callout(this.at(this.standIn(bus)), tag);
    }
    if (scene.found !== null) this.dot(this.at(this.standIn(scene.found)), "circle", 28, null, "#0072b2", 3);
  }

  drawNames() {
    const { content, scene } = this;
    if (this.buses.length <= content.most_named) {
      for (const bus of [...this.buses].sort((a, b) => (content.pole[a] >= 0) - (content.pole[b] >= 0))) {
        this.label(this.at(bus), MapPicture.DOT / 2 + 2, content.buses[bus], 11);
      }
    }
    for (const ends of scene.side.laterals.filter(([, bus]) => this.inView(this.at(bus))).slice(0, MapPicture.MOST_LETTERED)) {
      const [[x0, y0], [x1, y1]] = this.route(ends).slice(-2);
      this.label([(x0 + x1) / 2, (y0 + y1) / 2], 4, this.phases(ends[1]), 11, "bold italic");
      this.legend.set("The phases of a lateral", ["A", "black"]);
    }
  }
}

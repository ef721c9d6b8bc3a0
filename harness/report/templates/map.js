// The map that can be explored. Its content comes from report/map_content.py. Names only ever reach the page as text.
"use strict";
(() => {
  const REACH_PX = 14; // from the pointer to a bus
  const FOUND_SHARE = 0.2; // of the whole feeder, that is shown around a bus that was searched for
  const MOST_MATCHES = 12;

  const byId = (id) => document.getElementById(id);
  const content = JSON.parse(byId("map-content").textContent);
  const { buses, x, y, marks, styles } = content;
  const area = byId("map-plot");
  const tip = byId("map-tip");
  const state = { side: 0, time: 0, found: null };
  const side = () => content.sides[state.side];
  const view = () => side().views[state.time];
  const shownMarks = () => marks.filter((mark) => mark.sides.includes(state.side));

  function element(tag, text, parent) {
    const made = parent.appendChild(document.createElement(tag));
    made.textContent = text;
    return made;
  }

  // The plot: one layer for each style, in their order.
  Bokeh.logger.set_level("warn");
  const xRange = new Bokeh.Range1d({ start: 0, end: 1 });
  const yRange = new Bokeh.Range1d({ start: 0, end: 1 });
  const zoomTool = new Bokeh.WheelZoomTool({ zoom_on_axis: false });
  const plot = Bokeh.Plotting.figure({
    x_range: xRange, y_range: yRange, x_axis_type: null, y_axis_type: null, sizing_mode: "stretch_both",
    min_border: 0, outline_line_color: null, toolbar_location: null, tools: [new Bokeh.PanTool(), zoomTool],
  });
  plot.toolbar.active_scroll = zoomTool;
  const field = (name) => ({ field: name });
  const ends = { x0: field("x0"), y0: field("y0"), x1: field("x1"), y1: field("y1") };
  const at = { x: field("x"), y: field("y") };
  const spans = (pairs) => ({
    x0: pairs.map(([a]) => x[a]), y0: pairs.map(([a]) => y[a]),
    x1: pairs.map(([, b]) => x[b]), y1: pairs.map(([, b]) => y[b]),
  });
  const places = (items) => ({ x: items.map((item) => item.x), y: items.map((item) => item.y) });
  const source = (data) => new Bokeh.ColumnDataSource({ data });

  const highlights = content.moved.map(({ label, colour, width, wires }) => {
    const band = source(spans([]));
    plot.segment({ ...ends, source: band, line_color: colour, line_width: width, line_cap: "round" });
    return { label, colour, wires, band, buses: new Set(wires.map(([, bus]) => bus)) };
  });
  const shownHighlights = () => (side().planned ? highlights : []);
  const [closed, open] = [source(spans([])), source(spans([]))]; // the lines that are not closed on every side
  const wire = { ...ends, line_color: "#999999", line_width: 1 };
  plot.segment({ ...wire, source: source(spans(content.wires)) });
  plot.segment({ ...wire, source: closed });
  plot.segment({ ...wire, source: open, line_dash: "dashed" });
  const overloads = source(spans([]));
  plot.segment({ ...ends, source: overloads, line_color: styles.overloaded.edge, line_width: 4 });
  const layers = {};
  for (const name of content.order) {
    const { marker, colour, edge, size } = styles[name];
    layers[name] = source(places([]));
    plot.scatter({ ...at, source: layers[name], marker, size, fill_color: colour, line_color: edge, line_width: colour ? 1 : 2 });
  }
  const tags = source({ x: [], y: [], text: [] });
  plot.text({
    ...at, text: field("text"), source: tags, x_offset: 9, y_offset: -7, text_font_size: "13px",
    text_font_style: "bold", text_color: "black", background_fill_color: "white", background_fill_alpha: 0.8,
  });
  const ring = source(places([]));
  plot.scatter({ ...at, source: ring, size: 28, fill_color: null, line_color: "#0072b2", line_width: 3 });

  function draw() {
    const standing = view().standing;
    const shown = shownMarks();
    const legend = byId("map-legend");
    legend.replaceChildren();
    const explain = (symbol, colour, label) => {
      const entry = element("span", "", legend);
      element("i", symbol, entry).style.color = colour;
      entry.append(label);
    };
    for (const name of content.order) {
      const style = styles[name];
      const items = style.codes
        ? buses.flatMap((_, bus) => (style.codes.includes(standing[bus]) ? [{ x: x[bus], y: y[bus] }] : []))
        : shown.filter((mark) => mark.style === name);
      layers[name].data = places(items);
      if (items.length) explain(style.symbol, style.symbol_colour, style.label);
    }
    for (const { band, wires } of highlights) band.data = spans(side().planned ? wires : []);
    for (const { colour, label } of shownHighlights()) explain("▬", colour, label);
    closed.data = spans(side().closed);
    open.data = spans(side().open);
    overloads.data = spans(side().overloaded);
    const tagged = shown.filter((mark) => mark.tag);
    tags.data = { ...places(tagged), text: tagged.map((mark) => mark.tag) };
    byId("map-status").textContent = view().status;
    [...byId("map-sides").children].forEach((button, k) => button.setAttribute("aria-pressed", k === state.side));
    describe(state.found);
  }

  // Where the map looks. It spans 0 to `content.width` and 0 to `content.height`.
  function look(centreX, centreY, width, height) {
    xRange.setv({ start: centreX - width / 2, end: centreX + width / 2 });
    yRange.setv({ start: centreY - height / 2, end: centreY + height / 2 });
  }

  function whole() {
    const [width, height] = [1.12 * content.width, 1.12 * content.height];
    const aspect = area.clientWidth / area.clientHeight;
    return content.to_scale ? [Math.max(width, height * aspect), Math.max(height, width / aspect)] : [width, height];
  }

  const showAll = () => look(content.width / 2, content.height / 2, ...whole());
  const zoom = (factor) => look(
    (xRange.start + xRange.end) / 2, (yRange.start + yRange.end) / 2,
    factor * (xRange.end - xRange.start), factor * (yRange.end - yRange.start),
  );
  const pixelX = (value) => (area.clientWidth * (value - xRange.start)) / (xRange.end - xRange.start);
  const pixelY = (value) => (area.clientHeight * (yRange.end - value)) / (yRange.end - yRange.start);

  // What is said of a bus. Buses that share a place, as a service does with its pole, share its devices.
  function words(bus) {
    const { lowest, highest, standing } = view();
    const pu = (value) => (value / content.per_pu).toFixed(4);
    const lines = [`Bus ${buses[bus]}`];
    for (let point = content.first_point[bus]; point < content.first_point[bus + 1]; point++) {
      const volts = highest ? `lowest ${pu(lowest[point])}, highest ${pu(highest[point])}` : pu(lowest[point]);
      lines.push(`Phase ${(side().phases ?? content.phases)[point]}: ${volts} pu`);
    }
    for (const style of Object.values(styles)) {
      if (style.codes?.includes(standing[bus])) lines.push(style.label);
    }
    for (const highlight of shownHighlights()) {
      if (highlight.buses.has(bus)) lines.push(highlight.label);
    }
    if (content.customers[bus]) lines.push(`Customers: ${content.customers[bus]}`);
    for (const mark of shownMarks()) {
      if (mark.bus === bus || (mark.x === x[bus] && mark.y === y[bus])) lines.push(mark.label);
    }
    return lines.join("\n");
  }

  function describe(bus) {
    const [left, top] = [pixelX(x[bus]), pixelY(y[bus])];
    tip.hidden = bus === null || left < 0 || left > area.clientWidth || top < 0 || top > area.clientHeight;
    if (tip.hidden) return;
    tip.textContent = words(bus);
    tip.style.left = "0";
    const below = top + 18 + tip.offsetHeight < area.clientHeight;
    tip.style.left = `${Math.max(0, Math.min(left + 18, area.clientWidth - tip.offsetWidth))}px`;
    tip.style.top = `${below ? top + 18 : Math.max(0, top - 18 - tip.offsetHeight)}px`;
  }

  // The bus under the pointer. Of several in one place: the one that was searched for, else the worst.
  function nearest(event) {
    const frame = area.getBoundingClientRect();
    const { standing } = view();
    let [best, least] = [null, REACH_PX];
    const consider = (bus, atX, atY) => {
      const away = Math.hypot(frame.left + pixelX(atX) - event.clientX, frame.top + pixelY(atY) - event.clientY);
      const rank = away - (bus === state.found ? 1 : 0.1 * standing[bus]);
      if (rank < least) [best, least] = [bus, rank];
    };
    buses.forEach((_, bus) => consider(bus, x[bus], y[bus]));
    for (const mark of shownMarks()) consider(mark.bus, mark.x, mark.y);
    return best;
  }

  function goTo(bus) {
    const [width, height] = whole();
    state.found = bus;
    ring.data = places([{ x: x[bus], y: y[bus] }]);
    look(x[bus], y[bus], FOUND_SHARE * width, FOUND_SHARE * height);
    describe(bus);
  }

  function search(asked) {
    const wanted = asked.trim().toLowerCase();
    const list = byId("map-matches");
    list.replaceChildren();
    state.found = null;
    ring.data = places([]);
    describe(null);
    if (!wanted) return;
    const named = [...buses.map((label, bus) => ({ label, bus })), ...marks];
    const exact = named.filter((item) => [item.label, item.tag].some((name) => name?.toLowerCase() === wanted));
    const matches = exact.length ? exact : named.filter((item) => item.label.toLowerCase().includes(wanted));
    if (matches.length) goTo(matches[0].bus);
    else element("p", `No bus or device has "${asked.trim()}" in its name.`, list);
    for (const match of matches.length > 1 ? matches.slice(0, MOST_MATCHES) : []) {
      element("button", match.label, list).addEventListener("click", () => goTo(match.bus));
    }
    if (matches.length > MOST_MATCHES) element("span", `and ${matches.length - MOST_MATCHES} more`, list);
  }

  // The controls.
  for (const [k, { name }] of content.sides.length > 1 ? content.sides.entries() : []) {
    element("button", name, byId("map-sides")).addEventListener("click", () => {
      state.side = k;
      draw();
    });
  }
  for (const name of content.times) element("option", name, byId("map-time"));
  byId("map-time").addEventListener("change", (event) => {
    state.time = event.target.selectedIndex;
    draw();
  });
  byId("map-search").addEventListener("submit", (event) => {
    event.preventDefault();
    search(event.target.elements[0].value);
  });
  [() => zoom(0.5), () => zoom(2), showAll].forEach((act, k) => byId("map-zoom").children[k].addEventListener("click", act));
  for (const type of ["pointermove", "pointerdown"]) {
    area.addEventListener(type, (event) => describe(nearest(event) ?? state.found), true);
  }
  area.addEventListener("pointerleave", (event) => event.pointerType === "touch" || describe(state.found));
  yRange.change.connect(() => describe(state.found));
  let shownWidth = null;
  new ResizeObserver(() => {
    if (!area.clientWidth || area.clientWidth === shownWidth) return; // it has no width while the page is printed
    shownWidth = area.clientWidth;
    showAll();
  }).observe(area);

  byId("map").hidden = false;
  draw();
  Bokeh.Plotting.show(plot, area).then(
    () => document.body.classList.add("explorable"),
    (error) => {
      byId("map").hidden = true; // the still map stays
      throw error;
    },
  );
})();

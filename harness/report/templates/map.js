// The map that can be explored. Its content comes from report/maps/content.py. Names only ever reach the page as text.
"use strict";
(() => {
  const REACH_PX = 14; // from the pointer to a bus
  const MARGIN_PX = 45; // round the whole feeder, for the labels at its edge and the scale bar
  const DIAGRAM_STEP_PX = [130, 48]; // the most between the columns and the rows of a diagram, which is ample for names
  const FOUND_SHARE = 0.2; // of the whole feeder, that is shown around a bus that was searched for
  const FOUND_SECONDARY_PX = 120; // a typical secondary reaches this far, when one of its buses was searched for
  const MOST_MATCHES = 12;
  const FOOT_M = 0.3048;

  const byId = (id) => document.getElementById(id);
  const content = JSON.parse(byId("map-content").textContent);
  const { buses, x, y, marks } = content;
  const extent = [x, y].map((values) => values.reduce((a, b) => Math.max(a, b), 1));
  const area = byId("map-plot");
  const tip = byId("map-tip");
  const picture = new MapPicture(content, area);
  const { xRange, yRange } = picture;
  const state = { side: 0, time: 0, byPhase: false, found: null };
  const side = () => content.sides[state.side];
  const view = () => side().views[state.time];
  const shownMarks = () => marks.filter((mark) => mark.sides.includes(state.side));
  const decoded = ({ values, codes }, k) => values[codes[k]];

  function element(tag, text, parent) {
    const made = parent.appendChild(document.createElement(tag));
    made.textContent = text;
    return made;
  }

  function draw() {
    if (!area.clientWidth) return; // it has no width while the page is printed
    picture.draw({ ...state, side: side(), view: view(), marks: shownMarks(), covered: [byId("map-zoom"), byId("map-scale")] });
    drawLegend();
    drawScaleBar();
    byId("map-status").textContent = view().status;
    byId("map-colours").hidden = state.byPhase;
    [...byId("map-sides").children].forEach((button, k) => button.setAttribute("aria-pressed", k === state.side));
    describe(state.found);
  }

  function drawLegend() {
    const legend = byId("map-legend");
    legend.replaceChildren();
    for (const [label, [symbol, look]] of [...picture.legend].sort(([a], [b]) => a.localeCompare(b))) {
      const entry = element("span", "", legend);
      const drawn = ["line", "outline"].includes(symbol); // by the style sheet
      const sample = element("i", drawn ? "" : symbol, entry);
      if (drawn) sample.className = symbol;
      Object.assign(sample.style, symbol === "line" ? { height: `${look}px` } : { color: look });
      entry.append(label);
    }
    if (content.secondary_reach && !picture.secondaries) element("span", "Zoom in to see the secondaries.", legend);
  }

  // About a sixth of the map's width in round metric units, and below it the same in feet or miles.
  function drawScaleBar() {
    const bars = byId("map-scale");
    bars.replaceChildren();
    if (!content.unit_m) return;
    const perMetre = picture.across / content.unit_m;
    const most = area.clientWidth / 6 / perMetre;
    for (const [small, large] of [[["m", 1], ["km", 1000]], [["ft", FOOT_M], ["mi", 5280 * FOOT_M]]]) {
      const [unit, metres] = most >= large[1] ? large : small;
      const power = 10 ** Math.floor(Math.log10(most / metres));
      const count = power * ([5, 2].find((step) => step * power <= most / metres) ?? 1);
      element("div", `${count.toLocaleString("en")} ${unit}`, bars).style.width = `${count * metres * perMetre}px`;
    }
  }

  function drawColourScale() {
    element("p", content.scale.title, byId("map-colours"));
    const bar = element("div", "", byId("map-colours"));
    for (const [k, { label, colour }] of content.grades.slice(0, -1).entries()) {
      const cell = element("span", "", bar);
      element("i", content.scale.ticks[k] ?? "", cell);
      cell.title = label;
      cell.style.borderTopColor = colour;
    }
  }

  // Where the map looks. A scale is the pixels to one of the map's units, across and up.
  function look([centreX, centreY], [across, up]) {
    const [width, height] = [area.clientWidth / across, area.clientHeight / up];
    xRange.setv({ start: centreX - width / 2, end: centreX + width / 2 });
    yRange.setv({ start: centreY - height / 2, end: centreY + height / 2 });
    draw();
  }

  function wholeScale() {
    const fit = [area.clientWidth, area.clientHeight].map((room, k) => Math.max(room - 2 * MARGIN_PX, room / 2) / extent[k]);
    return fit.map((own, k) => (content.diagram ? Math.min(own, DIAGRAM_STEP_PX[k] / content.step) : Math.min(...fit)));
  }

  const showAll = () => look(extent.map((size) => size / 2), wholeScale());
  const zoom = (factor) => look(
    [(xRange.start + xRange.end) / 2, (yRange.start + yRange.end) / 2], [factor * picture.across, factor * picture.down],
  );

  // What is said of a bus. Buses that share a place, as a regulator's two do, share their devices.
  function words(bus) {
    const { lowest, highest } = view();
    const voltage = (value) => {
      const pu = value / content.per_pu;
      return `${pu.toFixed(4)} pu (${(content.base_volts * pu).toFixed(1)} V)`;
    };
    const lines = [`Bus ${buses[bus]}`];
    const pole = content.pole[bus];
    const level = pole >= 0 ? `Secondary from bus ${buses[pole]}` : picture.onSecondary(bus) ? "Secondary" : "Primary";
    if (picture.phases(bus)) lines.push(`${level}, ${decoded(content.kv, bus)} kV to neutral`); // else it has no supply
    for (let point = content.first_point[bus]; point < content.first_point[bus + 1]; point++) {
      const name = decoded(side().point_phases, point).replace(/^./, (letter) => letter.toUpperCase());
      lines.push(`${name}: ${voltage(lowest[point])}${highest ? ` to ${voltage(highest[point])}` : ""}`);
    }
    lines.push(picture.grade(bus).label);
    for (const moved of side().planned ? content.moved : []) {
      if (moved.buses.includes(bus)) lines.push(moved.label);
    }
    if (content.customers[bus]) lines.push(`Customers: ${content.customers[bus]}`);
    for (const mark of shownMarks()) {
      if (mark.buses.includes(bus) || (mark.x === x[bus] && mark.y === y[bus])) lines.push(mark.label);
    }
    if (decoded(content.sketched, bus)) lines.push("Its place is sketched.");
    if (picture.undrawn.has(bus)) lines.push("It has no place on the map.");
    return lines.join("\n");
  }

  function describe(bus, at = bus === null ? null : picture.at(picture.standIn(bus))) {
    tip.hidden = bus === null || !picture.inView(at);
    if (tip.hidden) return;
    const [left, top] = at;
    tip.textContent = words(bus);
    tip.style.left = "0";
    const below = top + 18 + tip.offsetHeight < area.clientHeight;
    tip.style.left = `${Math.max(0, Math.min(left + 18, area.clientWidth - tip.offsetWidth))}px`;
    tip.style.top = `${below ? top + 18 : Math.max(0, top - 18 - tip.offsetHeight)}px`;
  }

  // The bus under the pointer. Of several in one place: the one that was searched for, else the worst.
  function point(event) {
    const frame = area.getBoundingClientRect();
    let [best, least] = [{ bus: state.found }, REACH_PX];
    for (const { bus, at } of picture.targets) {
      const away = Math.hypot(frame.left + at[0] - event.clientX, frame.top + at[1] - event.clientY);
      const rank = away - (bus === state.found ? 1 : 0.1 * picture.grade(bus).severity);
      if (rank < least) [best, least] = [{ bus, at }, rank];
    }
    describe(best.bus, best.at);
  }

  function goTo(bus) {
    const whole = wholeScale();
    const onSecondary = content.pole[bus] >= 0 && content.secondary_reach;
    const closer = onSecondary ? FOUND_SECONDARY_PX / content.secondary_reach / Math.min(...whole) : 0;
    state.found = bus;
    look([x[bus], y[bus]], whole.map((scale) => scale * Math.max(1 / FOUND_SHARE, closer)));
  }

  function search(asked) {
    const wanted = asked.trim().toLowerCase();
    const list = byId("map-matches");
    list.replaceChildren();
    state.found = null;
    draw();
    if (!wanted) return;
    const named = [...buses.map((label, bus) => ({ label, buses: [bus] })), ...marks];
    const exact = named.filter((item) => [item.label, item.tag].some((name) => name?.toLowerCase() === wanted));
    const matches = exact.length ? exact : named.filter((item) => item.label.toLowerCase().includes(wanted));
    const show = (match) => goTo(match.buses.find((bus) => !picture.undrawn.has(bus)) ?? match.buses[0]);
    if (matches.length) show(matches[0]);
    else element("p", `No bus or device has "${asked.trim()}" in its name.`, list);
    for (const match of matches.length > 1 ? matches.slice(0, MOST_MATCHES) : []) {
      element("button", match.label, list).addEventListener("click", () => show(match));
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
  byId("map-colouring").addEventListener("change", (event) => {
    state.byPhase = event.target.selectedIndex === 1;
    draw();
  });
  byId("map-search").addEventListener("submit", (event) => {
    event.preventDefault();
    search(event.target.elements[0].value);
  });
  [() => zoom(2), () => zoom(0.5), showAll].forEach((act, k) => byId("map-zoom").children[k].addEventListener("click", act));
  for (const type of ["pointermove", "pointerdown"]) {
    area.addEventListener(type, point, true);
  }
  area.addEventListener("pointerleave", (event) => event.pointerType === "touch" || describe(state.found));
  let frameAsked = null;
  for (const range of [xRange, yRange]) {
    range.change.connect(() => {
      cancelAnimationFrame(frameAsked);
      frameAsked = requestAnimationFrame(() => picture.isStale() && draw());
    });
  }
  let shownWidth = null;
  new ResizeObserver(() => {
    if (!area.clientWidth || area.clientWidth === shownWidth) return;
    shownWidth = area.clientWidth;
    showAll();
  }).observe(area);

  byId("map").hidden = false;
  byId("map-note").textContent = `${content.note} Volts are on a ${content.base_volts} V base.`;
  drawColourScale();
  // A diagram of a few rows needs no more height than its rows, and room for a bus's details under them.
  if (content.diagram) area.style.maxHeight = `${(extent[1] / content.step) * DIAGRAM_STEP_PX[1] + 6 * MARGIN_PX}px`;
  shownWidth = area.clientWidth;
  showAll();
  Bokeh.Plotting.show(picture.plot, area).then(
    () => document.body.classList.add("explorable"),
    (error) => {
      byId("map").hidden = true; // the still map stays
      throw error;
    },
  );
})();

"use strict";
// Builds each explorer from the data that explorer.py wrote beside it.
// Users' text reaches the page only as text nodes, and never as markup.

const PAGE_ROWS = 15, MOST_NAMED = 100, MOST_OUTLINED = 300, MOST_ZOOM = 8;
const SUPPRESSED = "suppressed", NO_ESTIMATE = "#e2e2e2", WITHHELD = "#b4b4b4";
const outlines = JSON.parse(document.getElementById("outlines").textContent);
const collator = new Intl.Collator(undefined, { numeric: true });

// ---- Small tools

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Like replaceChildren, for more nodes than a call can take. */
function refill(parent, nodes) {
  const fragment = document.createDocumentFragment();
  for (const node of nodes) fragment.append(node);
  parent.replaceChildren(fragment);
}

const counted = count => count.toLocaleString("en");
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));
/** Keeps a right-to-left label from reordering the text around it. */
const isolated = text => `\u2068${text}\u2069`;

/** The number that a cell shows, or NaN. */
function numberIn(text) {
  const value = parseFloat(text.replaceAll(",", "").replace("inf", "Infinity"));
  return text.endsWith("%") ? value / 100 : value;
}

// Letters with strokes, and the like, which Unicode does not take apart.
const PLAIN_LETTERS = { đ: "d", ð: "d", ł: "l", ø: "o", ħ: "h", ı: "i", ß: "ss", æ: "ae", œ: "oe", ς: "σ", "’": "'" };
/** Without case or accents. The vowel signs of Indic scripts are not accents, and stay. */
const folded = text => text.normalize("NFKD").toLowerCase()
  .replace(/[\u0300-\u036f\u0591-\u05c7\u064b-\u065f\u0670]/g, "")
  .replace(/[đðłøħıßæœς’]/g, letter => PLAIN_LETTERS[letter]);

/** Round values between two limits, each with its text. */
function ticksOf(low, high, most, percent) {
  const factor = percent ? 100 : 1, rough = factor * (high - low) / most;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find(multiple => multiple * power >= rough * 0.999);
  const maximumFractionDigits = clamp(-Math.floor(Math.log10(step)) || 0, 0, 20), ticks = [];
  const first = Math.ceil(factor * low / step - 1e-9);
  for (let i = 0; i <= most && first + i <= factor * high / step + 1e-9; i++) {
    const value = (first + i) * step + 0, text = value.toLocaleString("en", { maximumFractionDigits });
    ticks.push([value / factor, text + (percent ? "%" : "")]);
  }
  return ticks;
}

/** Not translucent, since thousands of overlapping lines would add up to the full colour. */
const paler = colour => painter({ colours: ["#ffffff", colour], limits: [0, 1] })(0.3);

/** From a value to its colour on a scale. */
function painter({ colours, limits: [low, high] }) {
  const stops = colours.map(hex => [1, 3, 5].map(at => parseInt(hex.slice(at, at + 2), 16)));
  return value => {
    const place = clamp((value - low) / (high - low), 0, 1) * (stops.length - 1);
    const at = Math.min(Math.floor(place), stops.length - 2), share = place - at;
    return `rgb(${stops[at].map((part, i) => Math.round(part + share * (stops[at + 1][i] - part)))})`;
  };
}

const legendKey = (text, ...marks) =>
  html("span", {}, svg("svg", { viewBox: "0 0 16 16", "aria-hidden": true }, ...marks), text);

/** Marks a heading as the one sorted by, and returns 1 for upwards or -1 for downwards. */
function turnHeading(cell) {
  const sign = cell.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of cell.parentNode.children) other.removeAttribute("aria-sort");
  cell.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  return sign;
}

/** Compares rows by their cells. Those without a value go last in either direction. */
function byCells(cells, numeric, sign) {
  const values = numeric ? cells.map(numberIn) : cells;
  const isEmpty = row => (numeric ? Number.isNaN(values[row]) : !values[row]);
  return (a, b) => {
    if (isEmpty(a) || isEmpty(b)) return isEmpty(a) - isEmpty(b);
    return sign * (numeric ? values[a] - values[b] : collator.compare(values[a], values[b]));
  };
}

// ---- The rows of one indicator, class and period

class View {
  constructor(data, view = { areas: [], columns: [], scales: {} }) {
    Object.assign(this, { data, areas: view.areas, scales: view.scales });
    this.figures = new Map(view.columns.map(column => [column.key, column]));
    const labels = data.labels.map(({ heading, cells }, at) =>
      ({ key: at, heading, isLabel: true, cells: view.areas.map(area => cells[area]) }));
    this.columns = [...labels, ...view.columns];
    this.rowOf = new Map(view.areas.map((area, row) => [area, row]));
  }

  text(key, row) { return this.figures.get(key)?.cells[row] ?? ""; }
  number(key, row) { return numberIn(this.text(key, row)); }
  grade(row) { return this.text(this.data.change ? "direction" : "reliability", row); }
  isWithheld(row) { return this.text("estimate", row) === SUPPRESSED; }

  title(area) {
    const parts = this.data.labels.map(({ cells }) => cells[area]);
    const name = this.data.named ? parts.pop() : "", codes = parts.map(isolated).join(" / ");
    return name ? `${isolated(name)} (${codes})` : codes;
  }

  /** The lines of an area's tooltip. */
  describe(area, measure) {
    const row = this.rowOf.get(area), lines = [this.title(area)];
    if (!this.text("estimate", row)) return [...lines, "No estimate"];
    if (this.isWithheld(row)) return [...lines, `Suppressed: ${this.text(SUPPRESSED, row)}`];
    const line = key => `${this.figures.get(key).heading}: ${this.text(key, row)}`;
    const span = (from, to) => `${this.text(from, row)} to ${this.text(to, row)}`;
    lines.push(line("estimate"));
    if (this.text("lower", row)) lines.push(`${this.data.interval}: ${span("lower", "upper")}`);
    if (measure === "rank") lines.push(`${line("rank")} (${span("rank_lower", "rank_upper")})`);
    else if (measure && measure !== "estimate") lines.push(line(measure));
    if (this.grade(row)) lines.push(line(this.data.change ? "direction" : "reliability"));
    return lines;
  }
}

// ---- The map. Its shapes are drawn once, and only coloured afterwards.

class AreaMap {
  constructor(figure, explorer) {
    const { width, height, paths } = outlines;
    Object.assign(this, { figure, shapeOf: explorer.data.shapes, zoom: 1 });
    this.part = selector => figure.querySelector(selector);
    figure.style.setProperty("--aspect", width / height);
    for (const layer of figure.querySelectorAll(".sheet svg")) {
      layer.setAttribute("viewBox", `0 0 ${width} ${height}`);
    }
    this.paths = paths.map(d => svg("path", { d }));
    refill(this.part(".areas"), this.paths);
    this.part(".areas").setAttribute("stroke-width", clamp(12 / Math.sqrt(paths.length) - 0.08, 0.04, 0.6));
    this.marks = {
      doubtful: () => [["#fffb", 2], ["#111", 1]].map(([stroke, thickness]) =>
        svg("path", { d: "M-1 1l2-2M0 8l8-8M7 9l2-2", stroke, "stroke-width": thickness })),
      withheld: () => [2, 6].map(at => svg("circle", { cx: at, cy: at, r: 1, fill: "#333" })),
    };
    this.patterns = Object.entries(this.marks).map(([kind, marks]) => {
      const id = `${kind}-${explorer.number}`;
      this.part(`.${kind}`).setAttribute("fill", `url(#${id})`);
      return svg("pattern", { id, width: 8, height: 8, patternUnits: "userSpaceOnUse" }, ...marks());
    });
    this.part(".shapes").prepend(svg("defs", {}, ...this.patterns));
    const areaOf = new Map(this.shapeOf.map((shape, area) => [this.paths[shape], area]));
    explorer.follow(this.part(".shapes"), event => areaOf.get(event.target));
    this.part(".in").addEventListener("click", () => this.zoomBy(2));
    this.part(".out").addEventListener("click", () => this.zoomBy(1 / 2));
    this.zoomBy(1);
  }

  zoomBy(factor) {
    const frame = this.part(".window"), zoom = clamp(this.zoom * factor, 1, MOST_ZOOM);
    const kept = (start, size) => (start + size / 2) * zoom / this.zoom - size / 2;
    const corner = [kept(frame.scrollLeft, frame.clientWidth), kept(frame.scrollTop, frame.clientHeight)];
    this.figure.style.setProperty("--zoom", this.zoom = zoom);
    frame.style.overflow = zoom > 1 ? "" : "clip";
    frame.scrollTo(...corner);
    // The marks keep their size on the screen.
    const scale = outlines.width / (zoom * frame.offsetWidth || 800) * (this.paths.length / zoom > 1000 ? 0.75 : 1);
    for (const pattern of this.patterns) pattern.setAttribute("patternTransform", `scale(${scale})`);
    this.part(".in").setAttribute("aria-disabled", zoom === MOST_ZOOM);
    this.part(".out").setAttribute("aria-disabled", zoom === 1);
  }

  trace(selector, areas) {
    const d = areas.map(area => outlines.paths[this.shapeOf[area]]).join("");
    this.part(selector).setAttribute("d", d);
  }

  paint(view, measure) {
    const scale = view.scales[measure], colour = scale && painter(scale);
    const fills = this.paths.map(() => NO_ESTIMATE), doubtful = [], withheld = [];
    let isColoured = false;
    view.areas.forEach((area, row) => {
      const value = view.number(measure, row);
      if (view.isWithheld(row)) {
        withheld.push(area);
        fills[this.shapeOf[area]] = WITHHELD;
      } else if (!Number.isNaN(value)) {
        if (["unreliable", "unclear"].includes(view.grade(row))) doubtful.push(area);
        fills[this.shapeOf[area]] = colour(value);
        isColoured = true;
      }
    });
    this.paths.forEach((path, shape) => path.setAttribute("fill", fills[shape]));
    this.trace(".doubtful", doubtful);
    this.trace(".withheld", withheld);

    const key = (text, fill, marks = () => []) => legendKey(text,
      svg("rect", { width: 16, height: 16, fill, stroke: "#59626b" }),
      ...["0 0", "8 0", "0 8", "8 8"].map(at => svg("g", { transform: `translate(${at})` }, ...marks())));
    const doubt = view.data.change ? "interval includes 0" : "unreliable";
    this.part(".keys").replaceChildren(...[
      doubtful.length && key(doubt, "#fff", this.marks.doubtful),
      withheld.length && key(SUPPRESSED, WITHHELD, this.marks.withheld),
      fills.includes(NO_ESTIMATE) && key("no estimate", NO_ESTIMATE),
    ].filter(Boolean));
    this.part(".scale").hidden = !isColoured;
    if (isColoured) this.showScale(scale);
  }

  showScale({ title, colours, limits: [low, high], clipped, percent }) {
    this.part(".title").textContent = title + (clipped ? " (the end colours include values beyond)" : "");
    this.part(".ramp").style.background = `linear-gradient(to right, ${colours})`;
    const ticks = ticksOf(low, high, Math.max(-low, high) >= 1e6 ? 4 : 6, percent);
    this.part(".ticks").replaceChildren(...ticks.map(([value, text]) =>
      html("span", { style: `left: ${100 * (value - low) / (high - low)}%` }, text)));
  }

  /** With `bring`, a zoomed map moves to the area. Returns the area's box on the screen. */
  point(area, bring) {
    for (const layer of [".halo", ".pointed"]) this.trace(layer, area === undefined ? [] : [area]);
    if (area === undefined || !bring) return undefined;
    const path = this.paths[this.shapeOf[area]], frame = this.part(".window");
    const box = path.getBoundingClientRect(), around = frame.getBoundingClientRect();
    frame.scrollBy(box.x + box.width / 2 - around.x - around.width / 2, box.y + box.height / 2 - around.y - around.height / 2);
    return path.getBoundingClientRect();
  }
}

// ---- The table. Only one page of it is in the document, except in print.

class PagedTable {
  constructor(root, explorer) {
    Object.assign(this, { page: 0, sorting: null, rows: [] });
    this.part = selector => root.querySelector(selector);
    this.body = this.part("tbody");
    const areaAt = event => this.areaOf.get(event.target.closest("tr"));
    this.body.addEventListener("pointerover", event => explorer.point(areaAt(event)));
    this.body.addEventListener("pointerleave", () => explorer.point(explorer.pinned));
    this.body.addEventListener("focusin", event => explorer.point(explorer.pinned = areaAt(event)));
    this.body.addEventListener("keydown", event => {
      const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
      const row = step && this.rows[this.rows.indexOf(this.view.rowOf.get(areaAt(event))) + step];
      if (row === undefined) return;
      event.preventDefault();
      this.point(this.view.areas[row], true).focus();
    });
    this.part(".previous").addEventListener("click", () => this.turnTo(this.page - 1));
    this.part(".next").addEventListener("click", () => this.turnTo(this.page + 1));
    this.part(".pager input").addEventListener("change", event => this.turnTo(Math.round(event.target.value) - 1));
    addEventListener("beforeprint", () => this.draw(0, this.rows.length));
    addEventListener("afterprint", () => this.turnTo(this.page));
  }

  show(view, rows, query) {
    if (view !== this.view) this.part("thead").replaceChildren(html("tr", {}, ...view.columns.map(this.heading, this)));
    Object.assign(this, { view, found: rows, query });
    this.sort();
  }

  heading({ key, heading, numeric }) {
    const button = html("button", { type: "button", dir: "auto" }, heading);
    const cell = html("th", { scope: "col", class: numeric ? "number" : "" }, button);
    if (this.sorting?.key === key) cell.setAttribute("aria-sort", this.sorting.sign > 0 ? "ascending" : "descending");
    cell.addEventListener("click", () => {
      this.sorting = { key, sign: turnHeading(cell) };
      this.sort();
    });
    return cell;
  }

  sort() {
    const column = this.view.columns.find(({ key }) => key === this.sorting?.key);
    this.rows = [...this.found];
    if (column) this.rows.sort(byCells(column.cells, column.numeric, this.sorting.sign));
    this.turnTo(0);
  }

  turnTo(page) {
    const pages = Math.max(1, Math.ceil(this.rows.length / PAGE_ROWS));
    this.page = clamp(page, 0, pages - 1);
    this.part(".pager").hidden = pages === 1;
    Object.assign(this.part(".pager input"), { max: pages, value: this.page + 1 });
    this.part(".pages").textContent = `of ${counted(pages)}`;
    this.part(".previous").setAttribute("aria-disabled", this.page === 0);
    this.part(".next").setAttribute("aria-disabled", this.page === pages - 1);
    this.draw(this.page * PAGE_ROWS, Math.min((this.page + 1) * PAGE_ROWS, this.rows.length));
  }

  draw(from, to) {
    const { columns, areas } = this.view, total = this.rows.length;
    const cell = ({ cells, numeric, isLabel }, row) => {
      const mark = !isLabel && ["caution", "unreliable", SUPPRESSED].includes(cells[row]) ? cells[row] : "";
      return html("td", isLabel ? { dir: "auto" } : { class: `${numeric ? "number" : ""} ${mark}` }, cells[row] || "–");
    };
    this.areaOf = new Map(this.rows.slice(from, to).map(row =>
      [html("tr", { tabindex: 0 }, ...columns.map(column => cell(column, row))), areas[row]]));
    refill(this.body, this.areaOf.keys());
    const matching = this.query ? ` matching “${isolated(this.query)}”` : "";
    const span = total ? `Rows ${counted(from + 1)} to ${counted(to)} of ${counted(total)}` : "No rows";
    this.part(".count").textContent = `${span}${matching}.`;
    this.part(".count").hidden = !this.query && areas.length === 1;
    this.point(this.pointed, false);
  }

  /** With `bring`, turns to the area's page. Returns its row, if that is shown. */
  point(area, bring) {
    this.pointed = area;
    const page = bring ? Math.floor(this.rows.indexOf(this.view.rowOf.get(area)) / PAGE_ROWS) : -1;
    if (page >= 0 && page !== this.page) this.turnTo(page);
    for (const [line, own] of this.areaOf) line.classList.toggle("pointed", own === area);
    return this.body.querySelector(".pointed");
  }
}

// ---- The ranked plot of the table's rows

class RankedPlot {
  constructor(figure, explorer) {
    Object.assign(this, { figure, plot: figure.querySelector(":scope > svg"), rows: [] });
    explorer.follow(this.plot, event => {
      const box = this.plot.getBoundingClientRect(), y = (event.clientY - box.top) * this.height / box.height;
      return this.view.areas[this.rows[Math.floor(y / this.step)]];
    });
  }

  show(view, found) {
    const values = view.areas.map((_, row) => view.number("estimate", row));
    const rows = found.filter(row => Number.isFinite(values[row])).sort((a, b) => values[b] - values[a]);
    this.figure.hidden = !rows.length || view.areas.length < 2 || !view.figures.has("lower");
    Object.assign(this, { view, rows: this.figure.hidden ? [] : rows });
    if (this.figure.hidden) return;
    const isNamed = rows.length <= MOST_NAMED, width = clamp(this.figure.clientWidth, 280, 900);
    const left = isNamed ? Math.min(230, 0.42 * width) : 24, bottom = isNamed ? 16 * rows.length : 360;
    Object.assign(this, { left, width, step: bottom / rows.length, height: bottom + 24 });
    let [low, high] = view.data.change ? [0, 0] : [Infinity, -Infinity];
    for (const key of ["estimate", "lower", "upper", "direct"]) {
      for (const value of rows.map(row => view.number(key, row)).filter(Number.isFinite)) {
        [low, high] = [Math.min(low, value), Math.max(high, value)];
      }
    }
    if (low === high) [low, high] = [low - 1, high + 1];
    const x = value => (left + 8 + (width - left - 36) * (value - low) / (high - low)).toFixed(1);
    const y = rank => ((rank + 0.5) * this.step).toFixed(2);
    const path = (chosen, mark, style) => svg("path", { d: chosen.map(mark).join(""), fill: "none", ...style });
    const at = (key, rank) => x(view.number(key, rows[rank]));
    const ranks = rows.map((_, rank) => rank), size = clamp(2 * this.step, 2, 7), bars = [], dots = [], keys = [];

    const grid = ticksOf(low, high, (width - left) / 75).flatMap(([value, text]) => [
      svg("path", { d: `M${x(value)} 0V${bottom}`, stroke: view.data.change && !value ? "#333" : "#e3e6ea" }),
      svg("text", { x: x(value), y: bottom + 16, "text-anchor": "middle" }, text),
    ]);
    // Where rows overlap, the grade that is drawn last would seem to be everyone's.
    const isCrowded = this.step < 1;
    for (const [grade, stroke] of Object.entries(isCrowded ? { estimate: "#334a5e" } : view.data.grades)) {
      const own = ranks.filter(rank => isCrowded || view.grade(rows[rank]) === grade);
      if (!own.length) continue;
      bars.push(path(own, rank => `M${at("lower", rank)} ${y(rank)}H${at("upper", rank)}`,
        { stroke: isNamed ? stroke : paler(stroke), "stroke-width": clamp(this.step, 0.3, 2) }));
      dots.push(path(own, rank => `M${at("estimate", rank)} ${y(rank)}h0`,
        { stroke, "stroke-width": size, "stroke-linecap": "round" }));
      keys.push(legendKey(grade, svg("circle", { cx: 8, cy: 8, r: 4, fill: stroke })));
    }
    const surveyed = ranks.filter(rank => Number.isFinite(view.number("direct", rows[rank])));
    const cross = r => `m${-r} ${-r}l${2 * r} ${2 * r}m0 ${-2 * r}l${-2 * r} ${2 * r}`;
    bars.push(path(surveyed, rank => `M${at("direct", rank)} ${y(rank)}${cross(size / 2.5)}`, { stroke: "#444", "stroke-width": size / 7 }));
    if (surveyed.length) keys.push(legendKey("direct estimate", svg("path", { d: `M8 8${cross(3)}`, stroke: "#444" })));
    const names = (isNamed ? ranks : []).map(rank => {
      const letters = [...view.title(view.areas[rows[rank]])], most = Math.floor(left / 6.2);
      const text = letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : letters.join("");
      return svg("text", { x: left, y: y(rank), dy: "0.35em", "text-anchor": "end" }, text);
    });
    this.band = svg("rect", { class: "band", width, height: 0, fill: "#ffe9a8" });
    this.plot.setAttribute("viewBox", `0 0 ${width} ${this.height}`);
    this.plot.style.maxWidth = `${width}px`;
    this.plot.replaceChildren(this.band, ...grid, ...bars, ...dots, ...names);
    this.figure.querySelector(".keys").replaceChildren(...keys);
    this.figure.querySelector("figcaption").textContent =
      `Ranked ${view.data.change ? "changes" : "estimates"}, highest first, each with its ${view.data.interval}.` +
      (isNamed ? "" : ` Names show once a search leaves ${MOST_NAMED} rows or fewer.`);
  }

  point(area) {
    const rank = this.rows.indexOf(this.view.rowOf.get(area)), height = Math.max(this.step, 5);
    if (this.figure.hidden) return;
    filled(this.band, { y: (rank + 0.5) * this.step - height / 2, height: rank < 0 ? 0 : height }, []);
  }
}

// ---- The explorer, which ties these to its controls and to one another

class Explorer {
  constructor(root, number) {
    const data = JSON.parse(root.querySelector("script").textContent);
    root.append(document.getElementById("explorer").content.cloneNode(true));
    Object.assign(this, { data, number, choice: data.choices.map(({ start }) => start) });
    this.part = selector => root.querySelector(selector);
    this.searched = data.labels[0].cells.map((_, area) => folded(data.labels.map(({ cells }) => cells[area]).join(" ")));
    data.choices.forEach(({ title, options, start }, at) => {
      if (options.length < 2) return;
      const select = this.addSelector(title, value => { this.choice[at] = Number(value); this.choose(); });
      select.append(...options.map((text, value) => new Option(text, value, false, value === start)));
    });
    if (data.shapes) {
      this.map = new AreaMap(this.part(".map"), this);
      this.measures = this.addSelector("Map", () => this.paint());
    } else {
      this.part(".map").remove();
    }
    this.table = new PagedTable(root, this);
    this.ranked = new RankedPlot(this.part(".ranked"), this);
    this.part(".finder").hidden = this.searched.length < 2;
    this.part("[type=search]").addEventListener("input", () => this.search());
    addEventListener("keydown", event => { if (event.key === "Escape") this.point(this.pinned = undefined); });
    addEventListener("resize", () => { this.part(".tip").hidden = true; this.ranked.show(this.view, this.table.found); });
    this.choose();
  }

  addSelector(title, onChange) {
    const select = html("select", { dir: "auto" });
    select.addEventListener("change", () => onChange(select.value));
    this.part(".choices").append(html("label", {}, html("bdi", {}, title), select));
    return select;
  }

  choose() {
    const { views, choices, subject } = this.data;
    this.view = new View(this.data, views.find(({ choice }) => `${choice}` === `${this.choice}`));
    const chosen = choices.map(({ title, options }, at) => `${isolated(title)}: ${isolated(options[this.choice[at]])}`);
    this.part(".selection").textContent = [subject, ...chosen].filter(Boolean).join(" · ");
    if (this.map) {
      const scales = Object.entries(this.view.scales), before = this.measures.value;
      this.measures.replaceChildren(...scales.map(([key, { title }]) => new Option(title, key, false, key === before)));
      this.measures.parentNode.hidden = scales.length < 2;
      this.map.paint(this.view, this.measures.value);
    }
    this.search();
  }

  paint() {
    this.map.paint(this.view, this.measures.value);
    this.point(this.pinned);
  }

  search() {
    const query = this.part("[type=search]").value.trim(), words = folded(query).split(/\s+/), rows = [];
    this.view.areas.forEach((area, row) => { if (words.every(word => this.searched[area].includes(word))) rows.push(row); });
    this.table.show(this.view, rows, query);
    this.ranked.show(this.view, rows);
    this.map?.trace(".found", query && rows.length <= MOST_OUTLINED ? rows.map(row => this.view.areas[row]) : []);
    this.point(this.pinned, true);
  }

  /** Lets a mouse or a finger point in a drawing. A click or a tap keeps the area marked. */
  follow(drawing, areaAt) {
    drawing.addEventListener("pointermove", event => {
      if (event.pointerType !== "touch") this.point(areaAt(event), true, event);
    });
    drawing.addEventListener("click", event => this.point(this.pinned = areaAt(event), true, event));
    drawing.addEventListener("pointerleave", event => {
      if (event.pointerType !== "touch") this.point(this.pinned, true);
    });
  }

  /** Marks an area everywhere. Its tooltip is by the pointer, or else by its shape. */
  point(area, turnPage = false, event = undefined) {
    // A page that turned under the ranked plot would move it from under the pointer.
    this.table.point(area, turnPage && !this.ranked.plot.contains(event?.target ?? null));
    this.ranked.point(area);
    const box = this.map?.point(area, !event), tip = this.part(".tip");
    tip.hidden = area === undefined || !(event || box);
    if (tip.hidden) return;
    tip.replaceChildren(...this.view.describe(area, this.measures?.value).map(line => html("div", {}, line)));
    const [x, y] = event ? [event.clientX, event.clientY - 8] : [box.x + box.width / 2, box.y];
    const room = document.documentElement.clientWidth - tip.offsetWidth - 4;
    const above = y - tip.offsetHeight - 8;
    tip.style.left = `${scrollX + clamp(x - tip.offsetWidth / 2, 4, room)}px`;
    tip.style.top = `${scrollY + (event && above < 0 ? y + 32 : above)}px`;
  }
}

function makeSortable(table) {
  for (const cell of table.tHead.rows[0].cells) {
    cell.append(html("button", { type: "button" }, ...cell.childNodes));
    cell.addEventListener("click", () => {
      const rows = [...table.tBodies[0].rows], cells = rows.map(row => row.cells[cell.cellIndex].textContent);
      const order = byCells(cells, cell.classList.contains("number"), turnHeading(cell));
      refill(table.tBodies[0], [...rows.keys()].sort(order).map(row => rows[row]));
    });
  }
}

document.querySelectorAll(".explorer").forEach((root, number) => new Explorer(root, number));
document.querySelectorAll("table.plain").forEach(makeSortable);

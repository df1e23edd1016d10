// Charts of medians and intervals, in SVG. Labels only ever enter the page as text nodes.

const LEVELS = [95, 80, 50];
const BAND_OPACITY = 0.17;
const NEUTRAL = { colour: "#59626e", text: "#59626e", dash: "none", round: true };

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

// The parser knows the namespace, so the page need hold no address at all.
const SVG = Object.assign(html("div"), { innerHTML: "<svg></svg>" }).firstChild.namespaceURI;

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS(SVG, tag), attributes, children);
}

function evenTicks(low, high, most, smallestStep = 0) {
  const rough = Math.max((high - low) / most, smallestStep);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => size >= rough);
  const ticks = [];
  for (let count = Math.ceil(low / step); count * step <= high; count++) {
    ticks.push(Number((count * step).toPrecision(12)));
  }
  return ticks;
}

function logTicks(low, high) {
  if (high / low < 5) return evenTicks(low, high, 7);
  const factors = high / low < 20 ? [1, 1.5, 2, 3, 5, 7] : high / low < 300 ? [1, 2, 5] : [1];
  const ticks = [];
  for (let power = Math.floor(Math.log10(low)); 10 ** power <= high; power++) {
    for (const factor of factors) ticks.push(Number(`${factor}e${power}`));
  }
  return ticks.filter((tick) => tick >= low && tick <= high);
}

function marker(look, x, y, size) {
  const paint = { fill: "#fff", stroke: look.text, "stroke-width": size < 2 ? 0.8 : 1.1 };
  if (look.round) return svg("circle", { cx: x, cy: y, r: size, ...paint });
  const half = 0.9 * size;
  return svg("rect", { x: x - half, y: y - half, width: 2 * half, height: 2 * half, ...paint });
}

function stroke(look, width) {
  return { fill: "none", stroke: look.colour, "stroke-width": width, "stroke-linejoin": "round" };
}

// A chart is {series, log, decimals, xTitle, divider, labelEnds, whiskers, onPick}. Each series is
// {name, look, points, observed}: points are {x, title, median, lower_80, ...} at the same places
// in every series, and observed are {x, value, low, high}.
class Chart {
  constructor() {
    this.key = html("div", { class: "key" });
    this.box = html("div", { class: "chart", tabindex: 0, role: "group" });
    this.tip = html("div", { class: "tip", role: "status", hidden: "" });
    const point = (event) => this.pointAt(event.clientX);
    this.box.addEventListener("pointermove", point);
    this.box.addEventListener("pointerdown", point);
    this.box.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && this.hide());
    this.box.addEventListener("blur", () => this.hide());
    this.box.addEventListener("click", () => this.pick());
    this.box.addEventListener("keydown", (event) => this.press(event));
  }

  draw(spec, width) {
    this.spec = spec;
    this.levels = LEVELS.filter((level) => `lower_${level}` in spec.series[0].points[0]);
    this.width = width;
    this.height = Math.round(Math.min(370, Math.max(250, 0.47 * width)));
    this.at = spec.series[0].points.length - 1;
    this.setScales();
    this.cursor = svg("g", { class: "cursor" });
    const picture = svg("svg", { viewBox: `0 0 ${width} ${this.height}`, "aria-hidden": "true" });
    picture.append(...this.axes());
    for (const series of spec.series) {
      picture.append(...(spec.whiskers ? this.whiskers(series) : this.bands(series)));
    }
    spec.series.forEach((series, row) => picture.append(...this.observations(series, row)));
    picture.append(...this.endLabels(), this.cursor);
    this.tip.hidden = true;
    this.box.replaceChildren(picture, this.tip);
    this.key.replaceChildren(...this.keyEntries());
  }

  setScales() {
    const { series, log, whiskers, xTitle } = this.spec;
    const points = series.flatMap((one) => one.points);
    const observed = series.flatMap((one) => one.observed);
    const scaled = log ? Math.log : (value) => value;
    const values = points
      .flatMap((point) => [point.lower_95, point.upper_95])
      .concat(observed.flatMap((seen) => [seen.value, seen.low, seen.high]))
      .map(scaled)
      .filter(Number.isFinite)
      .sort((a, b) => a - b);
    const [least, most] = values.length ? [values[0], values.at(-1)] : [0, 1];
    const room = 0.07 * (most - least) || 0.5;
    const [low, high] = [least - room, most + room];
    this.yTicks = log ? logTicks(Math.exp(low), Math.exp(high)) : evenTicks(low, high, this.height / 30);

    const places = points.concat(observed).map((point) => point.x).sort((a, b) => a - b);
    const side = whiskers || places[0] === places.at(-1) ? 0.6 : 0;
    [this.first, this.last] = [places[0] - side, places.at(-1) + side];
    const longest = Math.max(...this.yTicks.map((tick) => String(tick).length), 2);
    this.named = whiskers && this.width / series[0].points.length >= 22;
    this.left = Math.max(12 + 7.5 * longest, this.named ? 56 : 0);
    this.right = this.width - (this.spec.labelEnds ? 50 : 10);
    this.bottom = this.height - (xTitle && !this.named ? 42 : 24);
    if (this.named) this.height += 56;
    const across = (this.right - this.left - 4) / (this.last - this.first);
    this.x = (place) => this.left + 4 + across * (place - this.first);
    this.y = (value) =>
      Math.min(this.bottom, this.bottom - ((this.bottom - 6) * (scaled(value) - low)) / (high - low));
  }

  axes() {
    const { left, right, bottom, spec } = this;
    const line = (x1, y1, x2, y2, colour, more) => svg("line", { x1, y1, x2, y2, stroke: colour, ...more });
    const text = (x, y, anchor, words) => svg("text", { x, y, "text-anchor": anchor }, words);
    const parts = [];
    for (const tick of this.yTicks) {
      const y = this.y(tick);
      parts.push(line(left, y, right, y, "#e4e7eb"), text(left - 7, y + 4, "end", String(tick)));
    }
    parts.push(line(left, bottom, right, bottom, NEUTRAL.colour));
    if (this.named) return [...parts, ...this.names()];
    for (const tick of evenTicks(this.first, this.last, (right - left) / 52, 1)) {
      const x = this.x(tick);
      parts.push(line(x, bottom, x, bottom + 4, NEUTRAL.colour));
      parts.push(text(x, bottom + 18, x > this.width - 16 ? "end" : "middle", String(tick)));
    }
    if (spec.xTitle) parts.push(text((left + right) / 2, this.height - 5, "middle", spec.xTitle));
    if (spec.divider) {
      const x = this.x(spec.divider);
      parts.push(line(x, 0, x, bottom, NEUTRAL.colour, { "stroke-dasharray": "2 3" }));
      parts.push(text(x + 5, spec.log ? 14 : bottom - 6, "start", "Forecast"));
    }
    return parts;
  }

  names() {
    return this.spec.series[0].points.map(({ x, title }) => {
      const letters = [...title];
      const transform = `translate(${this.x(x) + 3} ${this.bottom + 12}) rotate(-45)`;
      const words = letters.length > 13 ? `${letters.slice(0, 12).join("")}…` : title;
      return svg("text", { transform, "text-anchor": "end" }, words);
    });
  }

  bands({ points, look }) {
    const known = points.filter((point) => Number.isFinite(point.median));
    if (known.length < 2) return this.whiskers({ points, look });
    const path = (name) => known.map((point) => `${this.x(point.x).toFixed(1)},${this.y(point[name]).toFixed(1)}`);
    const bands = this.levels.map((level) => {
      const outline = [...path(`lower_${level}`), ...path(`upper_${level}`).reverse()];
      return svg("polygon", { points: outline.join(" "), fill: look.colour, opacity: BAND_OPACITY });
    });
    const median = { points: path("median").join(" "), "stroke-dasharray": look.dash };
    return [...bands, svg("polyline", { ...median, ...stroke(look, 2) })];
  }

  whiskers({ points, look }) {
    const room = (this.right - this.left) / points.length;
    const known = points.filter((point) => Number.isFinite(point.median));
    const bars = this.levels.map((level) => {
      const moves = known.map(
        (point) => `M${this.x(point.x)} ${this.y(point[`lower_${level}`])}V${this.y(point[`upper_${level}`])}`,
      );
      const width = Math.min(14, Math.max(0.75 * room, 0.5));
      return svg("path", { d: moves.join(""), ...stroke(look, width), opacity: BAND_OPACITY });
    });
    const dots = known.map((point) => {
      const r = point.chosen ? 5 : Math.min(3, Math.max(1, 0.4 * room));
      const paint = { fill: look.colour, stroke: point.chosen ? "#1c2430" : "none", "stroke-width": 2 };
      return svg("circle", { cx: this.x(point.x), cy: this.y(point.median), r, ...paint });
    });
    return [...bars, ...dots];
  }

  observations({ observed, look }, row) {
    const size = Math.min(2.6, Math.max(1.3, (0.3 * (this.right - this.left)) / (this.last - this.first)));
    return observed.flatMap(({ x, value, low, high }) => {
      const upright = (from, to, more) => svg("path", { d: `M${this.x(x)} ${from}V${to}`, ...more });
      if (high > 0) return upright(this.y(low), this.y(high), { ...stroke(look, 2), opacity: 0.35 });
      if (value === 0) return upright(this.bottom - 1 - 7 * row, this.bottom - 7 - 7 * row, stroke(look, 1));
      return value > 0 ? marker(look, this.x(x), this.y(value), size) : [];
    });
  }

  endLabels() {
    if (!this.spec.labelEnds) return [];
    const ends = this.spec.series
      .map(({ points, look }) => ({ value: points.at(-1).median, look }))
      .filter((end) => Number.isFinite(end.value))
      .sort((a, b) => b.value - a.value);
    const format = formatFor(this.spec.series.map(({ points }) => points.at(-1)), this.spec.decimals);
    let previous = 0;
    return ends.map(({ value, look }) => {
      previous = Math.max(this.y(value) + 4, previous + 14);
      const place = { x: this.right + 6, y: previous, class: "end", style: `fill:${look.text}` };
      return svg("text", place, format(value));
    });
  }

  keyEntries() {
    const { series, whiskers } = this.spec;
    const entry = (words, shape) => html("span", {}, svg("svg", { width: 22, height: 11 }, shape), words);
    const middle = (look) =>
      whiskers
        ? svg("circle", { cx: 11, cy: 5.5, r: 3, fill: look.colour })
        : svg("path", { d: "M0 5.5H22", "stroke-dasharray": look.dash, ...stroke(look, 2) });
    const several = series.length > 1;
    const look = several ? NEUTRAL : series[0].look;
    const entries = series.map((one) => entry(several ? one.name : "Median", middle(one.look)));
    [...this.levels].reverse().forEach((level, outward) => {
      const opacity = 1 - (1 - BAND_OPACITY) ** (this.levels.length - outward);
      const patch = svg("rect", { width: 22, height: 11, fill: look.colour, opacity });
      entries.push(entry(level === LEVELS[0] ? `${level}% interval` : `${level}%`, patch));
    });
    const any = (test) => series.some((one) => one.observed.some(test));
    if (any((seen) => seen.value > 0)) entries.push(entry("Observed", marker(look, 16, 5.5, 2.6)));
    if (any((seen) => seen.value === 0)) {
      entries.push(entry("No deaths", svg("path", { d: "M16 3V9", ...stroke(look, 1) })));
    }
    if (any((seen) => seen.high > 0)) {
      const range = svg("path", { d: "M16 0V11", ...stroke(look, 2), opacity: 0.35 });
      entries.push(entry("Suppressed (range)", range));
    }
    return entries;
  }

  pointAt(clientX) {
    const frame = this.box.getBoundingClientRect();
    const x = ((clientX - frame.left) * this.width) / frame.width;
    const gaps = this.spec.series[0].points.map((point) => Math.abs(this.x(point.x) - x));
    this.show(gaps.reduce((best, gap, index) => (gap < gaps[best] ? index : best), 0));
  }

  pick() {
    const { at } = this;
    this.spec.onPick?.(at);
    this.show(at);
  }

  press(event) {
    const last = this.spec.series[0].points.length - 1;
    const to = { ArrowLeft: this.at - 1, ArrowRight: this.at + 1, Home: 0, End: last }[event.key];
    if (event.key === "Escape") this.hide();
    if (event.key === "Enter") this.pick();
    if (to === undefined) return;
    event.preventDefault();
    this.show(Math.min(last, Math.max(0, to)));
  }

  show(at) {
    const { series, decimals } = this.spec;
    const format = formatFor(series.map((one) => one.points[at]), decimals);
    this.at = at;
    const x = this.x(series[0].points[at].x);
    this.cursor.replaceChildren(svg("path", { d: `M${x} 0V${this.bottom}`, ...stroke(NEUTRAL, 1) }));
    this.tip.replaceChildren(html("strong", {}, series[0].points[at].title));
    for (const one of series) {
      const point = one.points[at];
      const lines = [80, 95].map((level) => `${level}%: ${intervalText(point, level, format)}`);
      const seen = observedText(one, point, format);
      if (seen) lines.push(`Observed: ${seen}`);
      const name = series.length > 1 ? one.name : "Median";
      const heading = html("strong", { style: `color:${one.look.text}` }, `${name}: ${format(point.median)}`);
      this.tip.append(html("p", {}, heading, `\n${lines.join("\n")}`));
      if (Number.isFinite(point.median)) {
        this.cursor.append(svg("circle", { cx: x, cy: this.y(point.median), r: 4, fill: one.look.text }));
      }
    }
    this.tip.hidden = false;
    const frame = this.box.clientWidth;
    const place = (x * frame) / this.width;
    const wanted = place > frame / 2 ? place - this.tip.offsetWidth - 12 : place + 12;
    this.tip.style.left = `${Math.max(0, Math.min(wanted, frame - this.tip.offsetWidth))}px`;
    const height = series.reduce((sum, one) => sum + this.y(one.points[at].median), 0) / series.length;
    const lowest = (this.bottom * frame) / this.width - this.tip.offsetHeight - 4;
    this.tip.style.top = `${height < this.bottom / 2 ? Math.max(0, lowest) : 0}px`;
  }

  hide() {
    this.tip.hidden = true;
    this.cursor.replaceChildren();
  }
}

// The decimals that show a value to so many significant digits.
function placesFor(value, digits) {
  return Number.isFinite(value) ? Math.min(10, Math.max(0, digits - 1 - Math.floor(Math.log10(value)))) : 0;
}

// Points that are read together share their decimals, which tell each interval's limits apart.
function formatFor(points, decimals) {
  const smallest = (values) => values.reduce((least, value) => (value > 0 ? Math.min(least, value) : least), Infinity);
  const gap = smallest(points.map((point) => point.upper_80 - point.lower_80));
  const places = Math.max(decimals(smallest(points.map((point) => point.median))), placesFor(gap, 1));
  return (value) => (Number.isFinite(value) ? value.toFixed(places) : "unknown");
}

function intervalText(point, level, format) {
  return `${format(point[`lower_${level}`])} to ${format(point[`upper_${level}`])}`;
}

function observedText(series, point, format) {
  const seen = series.observed.find((each) => each.title === point.title);
  if (seen?.high > 0) return `${format(seen.low)} to ${format(seen.high)}`;
  return Number.isFinite(seen?.value) ? format(seen.value) : "";
}

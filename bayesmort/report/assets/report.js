// The page's charts, their controls and tables, and the downloads.

const DATA = JSON.parse(document.getElementById("data").textContent);
const PRINT_WIDTH = 720;
const LOOKS = [
  { colour: "#0f4c81", text: "#0c3d67", dash: "none", round: true },
  { colour: "#d9680f", text: "#ae530c", dash: "8 3", round: false },
  { colour: "#00876c", text: "#006c56", dash: "2 3", round: true },
];
const SEXES = ["Male", "Female", "Both sexes"];
const TOGETHER = -1;
const GROUP_COUNT = DATA.dims.reduce((count, dim) => count * dim.labels.length, 1);

// Values by statistic, group, year and age.
class Cube {
  constructor(stored) {
    Object.assign(this, stored);
    this.values = this.logStep ? this.fromSteps(stored.values) : this.fromFloats(atob(stored.values));
  }

  fromFloats(text) {
    const bytes = new Uint8Array(text.length);
    for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
    const view = new DataView(bytes.buffer);
    return new Float32Array(text.length / 4).map((_, index) => view.getFloat32(4 * index, true));
  }

  // Undoes _coded in _payload.py: two differences over age, and one between statistics.
  fromSteps(text) {
    const cells = GROUP_COUNT * this.years.length * this.ages.length;
    const steps = new Float64Array(this.statistics.length * cells);
    const codes = new Map([...this.letters].map((letter, code) => [letter, code]));
    for (let index = 0, at = 0, slope = 0, level = 0; index < steps.length; index++) {
      let unsigned = 0;
      for (let shift = 0, code = 32; code & 32; shift += 5) {
        code = codes.get(text[at++]);
        unsigned |= (code & 31) << shift;
      }
      if (index % this.ages.length === 0) slope = level = 0;
      slope += unsigned & 1 ? -(unsigned + 1) / 2 : unsigned / 2;
      level += slope;
      steps[index] = level + (index < cells ? 0 : steps[index - cells]);
    }
    return steps.map((count) => Math.exp(count * this.logStep));
  }

  cell(group, year, age, scale = 1) {
    const entries = this.statistics.map((name, statistic) => {
      const index = ((statistic * GROUP_COUNT + group) * this.years.length + year) * this.ages.length + age;
      return [name, scale * this.values[index]];
    });
    return Object.fromEntries(entries);
  }
}

const [rates, observedRates, ex, observedEx] = ["rates", "observedRates", "ex", "observedEx"].map(
  (name) => DATA[name] && new Cube(DATA[name]),
);

const EXPECTANCY = {
  cube: ex,
  observed: observedEx,
  scale: 1,
  unit: "In years",
  decimals: () => 1,
  title: (age) => `Life expectancy at ${ex.ages[age] === 0 ? "birth" : `age ${ex.ages[age]}`}`,
};
const RATE = {
  cube: rates,
  observed: observedRates,
  scale: 1000,
  log: true,
  unit: "Deaths per 1,000 person-years, on a log scale",
  decimals: (smallest) => placesFor(smallest, 3),
  title: (age) => `Death rate at age ${rates.ageLabels[age]}`,
};

// Groups. The sexes start together; without them, a few other groups can be put together.

const canOverlay = (dim) => dim.labels.length > 1 && dim.labels.length <= LOOKS.length;
const overlaid = DATA.dims.find((dim) => dim.name === "sex" && canOverlay(dim)) ?? DATA.dims.find(canOverlay);
const chosen = DATA.dims.map((dim) => (dim === overlaid && dim.name === "sex" ? TOGETHER : 0));

function groupNumber(labels) {
  return labels.reduce((number, label, at) => number * DATA.dims[at].labels.length + label, 0);
}

function shownGroups() {
  const at = chosen.indexOf(TOGETHER);
  const choices = at < 0 ? [chosen] : overlaid.labels.map((_, label) => replaced(chosen, at, label));
  return choices.map((labels, order) => {
    const names = labels.map((label, dim) => DATA.dims[dim].labels[label]);
    const name = at < 0 ? names.join(", ") : names[at];
    const own = at < 0 ? [...names, ...DATA.fixed.map((dim) => dim.labels[0])] : [name];
    const sex = SEXES.findIndex((each) => own.includes(each));
    const bySex = at < 0 ? sex >= 0 : overlaid.labels.every((label) => SEXES.includes(label));
    const look = LOOKS[bySex ? sex : order];
    return { labels, name, look: at < 0 ? { ...look, dash: "none" } : look };
  });
}

function replaced(list, at, value) {
  return list.map((old, index) => (index === at ? value : old));
}

function sharedLabels(except) {
  const labels = chosen.flatMap((label, at) => (label === TOGETHER || at === except ? [] : DATA.dims[at].labels[label]));
  return [...DATA.fixed.map((dim) => dim.labels[0]), ...labels].join(", ");
}

function choice(name, options, value, onChange) {
  const select = html("select", { name });
  for (const [key, words] of options) select.append(html("option", { value: key }, String(words)));
  select.value = value;
  select.addEventListener("change", () => onChange(Number(select.value)));
  const words = name.charAt(0).toUpperCase() + name.slice(1);
  return html("label", {}, html("span", {}, words), select);
}

// What each chart shows, given its own choice of an age or a year.

function seenValue({ ex: years, rate, low, high }) {
  return { value: years ?? rate, low, high };
}

function overYears(measure, age) {
  const { cube, observed, scale } = measure;
  const observedAge = observed?.ageLabels.indexOf(cube.ageLabels[age]) ?? -1;
  const series = shownGroups().map((group) => {
    const along = (source, at, read) =>
      source.years.map((year, index) => ({
        x: year,
        title: String(year),
        ...read(source.cell(groupNumber(group.labels), index, at, scale)),
      }));
    const seen = observedAge < 0 ? [] : along(observed, observedAge, seenValue);
    return { ...group, points: along(cube, age, (cell) => cell), observed: seen };
  });
  return { ...measure, series, title: measure.title(age), column: "Year", divider: DATA.lastFitted, labelEnds: true };
}

function overAges(year) {
  const observedYear = observedRates?.years.indexOf(rates.years[year]) ?? -1;
  const series = shownGroups().map((group) => {
    const along = (source, at, read) =>
      source.ageMiddles.map((x, age) => ({
        x,
        title: `Age ${source.ageLabels[age]}`,
        ...read(source.cell(groupNumber(group.labels), at, age, RATE.scale)),
      }));
    const seen = observedYear < 0 ? [] : along(observedRates, observedYear, seenValue);
    return { ...group, points: along(rates, year, (cell) => cell), observed: seen };
  });
  return { ...RATE, series, title: `Death rates by age${inYear(year)}`, column: "Age", xTitle: "Age" };
}

function inYear(year) {
  return rates.years[year] === null ? "" : ` in ${rates.years[year]}`;
}

function ranked(measure, at, age) {
  const { name, labels } = DATA.dims[at];
  const year = rates.years.length - 1;
  const groups = shownGroups();
  const cell = (group, label) =>
    measure.cube.cell(groupNumber(replaced(group.labels, at, label)), year, age, measure.scale);
  const sums = labels.map((_, label) => groups.reduce((sum, group) => sum + cell(group, label).median, 0) || 0);
  const order = [...labels.keys()].sort((a, b) => sums[b] - sums[a]);
  const series = groups.map((group) => ({
    ...group,
    observed: [],
    points: order.map((label, rank) => ({
      x: rank + 1,
      title: labels[label],
      chosen: label === chosen[at],
      ...cell(group, label),
    })),
  }));
  return {
    ...measure,
    series,
    title: `${measure.title(age)}${inYear(year)}, by ${name}`,
    unit: `${measure.unit}. Ringed: ${labels[chosen[at]]}`,
    except: at,
    column: name,
    xTitle: `Rank, from the highest${groups.length > 1 ? " mean" : ""}`,
    whiskers: true,
    onPick: (rank) => choose(at, order[rank]),
  };
}

// A chart with its heading, its control and its table.

const panels = [];

function addPanel(id, control, specOf, parent = document.getElementById("charts")) {
  const chart = new Chart();
  const [title, note] = [html("h2"), html("p", { class: "note" })];
  const numbers = html("div", { class: "scroll long", tabindex: 0 });
  const details = html("details", {}, html("summary", {}, "Show the numbers"), numbers);
  const controls = html("div", { class: "controls" });
  let value = control.value;

  function draw(width = chart.box.clientWidth || PRINT_WIDTH) {
    const spec = specOf(value);
    title.textContent = spec.title;
    note.textContent = `${[sharedLabels(spec.except), spec.unit].filter(Boolean).join(". ")}. `;
    if (spec.failed ?? DATA.failed) note.append(html("strong", { class: "failed-mark" }, "Diagnostics failed."));
    chart.box.setAttribute("aria-label", `${spec.title}. The arrow keys read out values.`);
    chart.draw(spec, width);
    tabulate();
  }

  function tabulate() {
    numbers.replaceChildren(...(details.open ? [tableOf(chart.spec)] : []));
  }

  if (control.options.length > 1) {
    const change = (index) => {
      value = index;
      draw();
    };
    controls.append(choice(control.name, control.options.entries(), value, change));
  }
  details.addEventListener("toggle", tabulate);
  const heading = html("div", { class: "heading" }, html("div", {}, title, note), controls);
  parent.append(html("section", { id }, heading, chart.key, chart.box, details));
  panels.push(draw);
}

function tableOf({ series, decimals, column }) {
  const format = formatFor(series.flatMap((one) => one.points), decimals);
  const several = series.length > 1;
  const observed = series.some((one) => one.points.some((point) => observedText(one, point, format)));
  const row = (tag, labels, values) =>
    html(
      "tr",
      {},
      ...labels.map((words) => html(tag, { class: "text" }, words)),
      ...values.map((words) => html(tag, {}, words)),
    );
  const headings = ["Median", "80% interval", "95% interval", ...(observed ? ["Observed"] : [])];
  const bodies = series[0].points.map(({ title }, at) => {
    const rows = series.map((one, order) => {
      const point = one.points[at];
      const values = [format(point.median), intervalText(point, 80, format), intervalText(point, 95, format)];
      if (observed) values.push(observedText(one, point, format));
      const label = column === "Age" ? title.slice("Age ".length) : title;
      return row("td", [order ? "" : label, ...(several ? [one.name] : [])], values);
    });
    return html("tbody", {}, ...rows);
  });
  const head = html("thead", {}, row("th", several ? [column, "Group"] : [column], headings));
  return html("table", {}, head, ...bodies);
}

function drawAll(width) {
  for (const draw of panels) draw(width);
}

const groupControls = DATA.dims.map((dim, at) => {
  const options = [...dim.labels.entries()];
  if (dim === overlaid) options.unshift([TOGETHER, "Compare"]);
  return choice(dim.name, options, chosen[at], (label) => choose(at, label));
});

function choose(at, label) {
  chosen[at] = label;
  groupControls[at].querySelector("select").value = label;
  drawAll();
}

// Downloads. The labels were quoted, and guarded against being run as formulas, when the page was written.

function csvOf(cube) {
  const dims = [...DATA.fixed, ...DATA.dims];
  const dated = cube.years[0] !== null;
  const flag = (word) => (DATA.failed ? [word] : []);
  const heading = [...dims.map((dim) => dim.csvName), ...(dated ? ["year"] : []), "age", ...cube.statistics];
  const lines = [[...heading, ...flag("diagnostics")].join(",")];
  const groups = dims.reduce((rows, dim) => rows.flatMap((row) => dim.csvLabels.map((label) => [...row, label])), [[]]);
  const number = (value) => (Number.isFinite(value) ? Number(value.toPrecision(cube.digits)) : "");
  groups.forEach((labels, group) => {
    cube.years.forEach((year, when) => {
      cube.ages.forEach((age, at) => {
        const values = Object.values(cube.cell(group, when, at)).map(number);
        lines.push([...labels, ...(dated ? [year] : []), age, ...values, ...flag("failed")].join(","));
      });
    });
  });
  return `${lines.join("\n")}\n`;
}

function addDownload(words, file, cube) {
  const button = html("button", { type: "button" }, `Download ${words} (CSV)`);
  button.addEventListener("click", () => {
    // Excel needs the byte-order mark to read accents, and other tools are happier without it.
    const text = csvOf(cube);
    const mark = /[^\x00-\x7f]/.test(text) ? "\ufeff" : "";
    const href = URL.createObjectURL(new Blob([mark, text], { type: "text/csv;charset=utf-8" }));
    html("a", { href, download: file }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  });
  document.getElementById("downloads").append(button);
}

function start() {
  const main = ex ? EXPECTANCY : RATE;
  const ageOf = ({ cube }, value) => ({ name: "age", options: cube.ageLabels, value });
  const overTime = rates.years.length > 1;
  const sizes = DATA.dims.map((dim) => dim.labels.length);
  const largest = sizes.indexOf(Math.max(...sizes));
  const from65 = rates.ages.findIndex((age) => age >= 65);
  const lastObserved = rates.years.indexOf(DATA.lastFitted ?? rates.years.at(-1));
  const usualAge = from65 < 0 ? rates.ages.length - 1 : from65;

  document.getElementById("groups").append(...groupControls.filter((_, at) => sizes[at] > 1));
  if (sizes[largest] > LOOKS.length) {
    addPanel("ranking", ageOf(main, ex ? 0 : usualAge), (age) => ranked(main, largest, age));
  }
  if (ex && overTime) addPanel("expectancy", ageOf(EXPECTANCY, 0), (age) => overYears(EXPECTANCY, age));
  if (overTime) addPanel("rate", ageOf(RATE, usualAge), (age) => overYears(RATE, age));
  addPanel("schedule", { name: "year", options: rates.years, value: lastObserved }, overAges);
  if (ex) addDownload("life expectancy", "life_expectancy.csv", ex);
  addDownload("death rates", "rates.csv", rates);

  // A phone's window changes height as it scrolls, which must not redraw the chart under a finger.
  const charts = document.getElementById("charts");
  let drawnWidth = charts.clientWidth;
  drawAll();
  addEventListener("resize", () => {
    if (charts.clientWidth !== drawnWidth && !matchMedia("print").matches) drawAll();
    drawnWidth = charts.clientWidth;
  });
  addEventListener("beforeprint", () => drawAll(PRINT_WIDTH));
  addEventListener("afterprint", () => drawAll());
}

// The residual map and the track record, which follow the choice of groups.

const CHECKS = JSON.parse(document.getElementById("check-data").textContent);

// One path for each colour. A single period is a strip, with age across.
function residualPicture(group, width) {
  const { yearEdges, ageEdges, classes, colours, bounds, overYears } = CHECKS.residuals;
  const [years, ages] = [yearEdges.length - 1, ageEdges.length - 1];
  const [across, up] = overYears ? [yearEdges, ageEdges] : [ageEdges, yearEdges];
  const [left, right, bottom] = [overYears ? 44 : 6, width - 14, overYears ? 300 : 40];
  const scale = (edges, from, to) => (value) => from + ((to - from) * (value - edges[0])) / (edges.at(-1) - edges[0]);
  const [x, y] = [scale(across, left, right), scale(up, bottom, 6)];
  const cells = colours.map(() => "");
  let dots = "";
  for (let year = 0; year < years; year++) {
    for (let age = 0; age < ages; age++) {
      const shade = Number(classes[(groupNumber(group.labels) * years + year) * ages + age]);
      const [column, row] = overYears ? [year, age] : [age, year];
      const [x1, x2, y1, y2] = [x(across[column]), x(across[column + 1]), y(up[row]), y(up[row + 1])];
      cells[shade] += `M${x1.toFixed(1)} ${y1.toFixed(1)}H${x2.toFixed(1)}V${y2.toFixed(1)}H${x1.toFixed(1)}z`;
      if (isWarm(shade, bounds)) dots += `M${((x1 + x2) / 2).toFixed(1)} ${((y1 + y2) / 2).toFixed(1)}h0`;
    }
  }
  const text = (x, y, anchor, words, more) => svg("text", { x, y, "text-anchor": anchor, ...more }, String(words));
  const ticks = (edges, most) => evenTicks(edges[0], edges.at(-1), most, 1);
  const parts = cells.map((d, shade) => svg("path", { d, fill: colours[shade], "shape-rendering": "crispEdges" }));
  parts.push(svg("path", { d: dots, stroke: "#1c2430", "stroke-width": 1.3, "stroke-linecap": "round" }));
  parts.push(...ticks(across, (right - left) / 52).map((tick) => text(x(tick), bottom + 16, "middle", tick)));
  if (overYears) {
    parts.push(...ticks(up, 8).map((tick) => text(left - 6, y(tick) + 4, "end", tick)));
    parts.push(text(-bottom / 2, 11, "middle", "Age", { transform: "rotate(-90)" }));
  } else {
    parts.push(text(width / 2, bottom + 33, "middle", "Age"));
  }
  const viewBox = `0 0 ${width} ${bottom + (overYears ? 22 : 38)}`;
  return svg("svg", { viewBox, role: "img", "aria-label": `Residuals. ${group.name}` }, ...parts);
}

// These are dotted too, which tells them from the cool cells in grey print.
function isWarm(shade, bounds) {
  return bounds[shade - 1] > 0;
}

function residualKey() {
  const { bounds, colours, classes } = CHECKS.residuals;
  const [first, ...rest] = bounds.map((bound) => String(bound).replace("-", "\u2212"));
  const names = [`Below ${first}`, ...rest.map((to, at) => `${at ? rest[at - 1] : first} to ${to}`), `Above ${rest.at(-1)}`];
  if (classes.includes(names.length)) names.push("No count");
  return names.map((words, shade) => {
    const patch = svg("rect", { width: 22, height: 11, fill: colours[shade], stroke: "#dfe3e8" });
    const dot = isWarm(shade, bounds) ? [svg("circle", { cx: 11, cy: 5.5, r: 1 })] : [];
    return html("span", {}, svg("svg", { width: 22, height: 11 }, patch, ...dot), words);
  });
}

function addResiduals() {
  const box = document.getElementById("residual-maps");
  box.before(html("div", { class: "key" }, ...residualKey()));
  panels.push((width = box.clientWidth || PRINT_WIDTH) => {
    const groups = shownGroups();
    const columns = width < 520 || !CHECKS.residuals.overYears ? 1 : groups.length;
    box.style.gridTemplateColumns = `repeat(${columns}, 1fr)`;
    const pictures = groups.map((group) => {
      const name = [sharedLabels(), groups.length > 1 ? group.name : ""].filter(Boolean).join(", ");
      return html("div", { class: "heat" }, html("h3", {}, name), residualPicture(group, width / columns));
    });
    box.replaceChildren(...pictures);
  });
}

function pastForecast(at) {
  const { name, statistics, origins, failed } = CHECKS.track;
  const { origin, years, values } = origins[at];
  const series = shownGroups().map((group) => {
    const points = values[groupNumber(group.labels)].map((row, when) => ({
      x: years[when],
      title: String(years[when]),
      ...Object.fromEntries(statistics.map((statistic, index) => [statistic, row[index] ?? NaN])),
    }));
    return { ...group, points, observed: points.map(({ x, title, observed }) => ({ x, title, value: observed })) };
  });
  return { ...EXPECTANCY, series, failed, title: `${name}, as forecast with data to ${origin}`, column: "Year" };
}

function addTrackRecord() {
  const control = { name: "data to", options: CHECKS.track.origins.map(({ origin }) => origin), value: 0 };
  addPanel("past-forecast", control, pastForecast, document.getElementById("track-chart"));
}

if (CHECKS.residuals) addResiduals();
if (CHECKS.track) addTrackRecord();
start();

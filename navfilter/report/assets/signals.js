// The sky plot and the residuals by satellite, from the cells that signals.py gathered.

const PATCH = 3; // degrees of sky that share a mark
const MOST_LABELS = 70;
const NOTABLE_SHARE = 0.1; // of a satellite's signals rejected, from which its label gives the share
const LANE = 16; // pixels
const RESIDUAL_TICKS = [-100, -30, -10, 0, 10, 30, 100]; // m
const [SHORT, LONG] = ["#0072B2", "#D55E00"];
const shade = (metres) => Math.asinh(metres / 10); // even for noise, and logarithmic for reflections
const asText = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;");

function signalCharts(signals) {
  const means = signals.count.some((count) => count > 1) ? `, as means over ${Number(signals.step.toPrecision(3))} s` : "";
  const omitted = signals.left_out ? `; ${signals.left_out} seldom seen are left out` : "";
  return {
    sky: {
      title: "Sky plot", kind: "sky", signals, render: renderSky,
      series: [{ name: "used", style: "dots", colour: "#999999" }, { name: "rejected", style: "crosses", colour: LONG }],
    },
    satellites: {
      title: `Residuals by satellite${means}${omitted}`, kind: "time", signals, render: renderResiduals,
      series: [{ name: "rejected", style: "line", colour: INK }],
    },
  };
}

function cellsDuring({ interval, first, step }, [from, to]) {
  const rows = [];
  interval.forEach((number, row) => {
    const middle = first + number * step;
    if (middle + step / 2 > from && middle - step / 2 < to) rows.push(row);
  });
  return rows;
}

function renderSky({ signals, series }, plot) {
  const patches = new Map(), latest = new Map();
  for (const row of cellsDuring(signals, state.span)) {
    const x = signals.east[row], y = signals.north[row], count = signals.count[row];
    if (!Number.isFinite(x + y)) continue;
    const key = Math.round(x / PATCH) * 1000 + Math.round(y / PATCH), name = asText(signals.names[signals.satellite[row]]);
    if (!patches.has(key)) patches.set(key, { x: 0, y: 0, count: 0, rejected: 0, names: new Set() });
    const patch = patches.get(key);
    patch.count += count;
    patch.rejected += signals.rejected[row];
    patch.x += ((x - patch.x) * count) / patch.count;
    patch.y += ((y - patch.y) * count) / patch.count;
    patch.names.add(name);
    const before = latest.get(name) ?? { count: 0, rejected: 0 };
    latest.set(name, { name, x, y, count: before.count + count, rejected: before.rejected + signals.rejected[row] });
  }
  const size = Math.min(plot.clientWidth, plot.clientHeight), reach = 102, pixel = (2 * reach) / size;
  const largest = patches.size > 500 ? (0.8 * PATCH) / pixel : 13;
  const traces = series.filter(({ name }) => !state.hidden.has(name)).map(({ name, style, colour }) => {
    const share = ({ count, rejected }) => (style === "crosses" ? rejected : count - rejected) / count;
    const marks = [...patches.values()].filter(share);
    const sizes = marks.map((mark) => Math.max(largest * Math.sqrt(share(mark)), 2));
    return {
      name, mode: "markers", x: marks.map(({ x }) => x), y: marks.map(({ y }) => y),
      text: marks.map(describePatch), hovertemplate: "%{text}<extra></extra>",
      marker: style === "crosses"
        ? { symbol: "x-thin", size: sizes, opacity: 1, color: colour, line: { color: colour, width: sizes.map((each) => Math.max(each / 4, 0.8)) } }
        : { size: sizes, opacity: 0.4, color: colour, line: { width: 0 } },
    };
  });
  const axis = { range: [-reach, reach], visible: false, fixedrange: true }, line = { color: theme("--axis"), width: 1 };
  const caption = (text, x, y, font) => ({ text, x, y, font, showarrow: false });
  const layout = {
    ...commonLayout(), xaxis: axis, yaxis: { ...axis }, width: size, height: size, margin: { l: 0, r: 0, t: 0, b: 0 },
    dragmode: false,
    shapes: [
      ...[30, 60, 90].map((r) => ({ type: "circle", x0: -r, x1: r, y0: -r, y1: r, line, layer: "below" })),
      ...[[90, 0], [0, 90]].map(([x, y]) => ({ type: "line", x0: -x, x1: x, y0: -y, y1: y, line, layer: "below" })),
    ],
    annotations: [
      ...[["N", 0, 96], ["E", 96, 0], ["S", 0, -96], ["W", -96, 0]].map((each) => caption(...each, { size: 14 })),
      ...[0, 30, 60].map((angle) => ({ ...caption(`${angle}°`, 0, 90 - angle, { size: 10 }), xanchor: "left", yanchor: "top" })),
    ],
  };
  if (latest.size <= MOST_LABELS) traces.push(labelTrace([...latest.values()], [...patches.values()], pixel));
  return [traces, layout];
}

function describePatch({ x, y, count, rejected, names }) {
  const azimuth = ((Math.atan2(x, y) * 180) / Math.PI + 360) % 360, elevation = 90 - Math.hypot(x, y);
  return `${[...names].slice(0, 4).join(", ")}${names.size > 4 ? " and others" : ""}<br>`
    + `azimuth ${azimuth.toFixed(0)}°, elevation ${elevation.toFixed(0)}°<br>`
    + `${rejected.toLocaleString("en")} of ${count.toLocaleString("en")} rejected`;
}

// Each name goes on the side of its satellite where it covers the fewest marks and other names.
function labelTrace(satellites, marks, pixel) {
  const sides = [[21, 0], [-21, 0], [0, 19], [0, -19], [19, 15], [-19, 15], [19, -15], [-19, -15]], placed = [];
  const label = ({ name, count, rejected }) =>
    rejected < count * NOTABLE_SHARE ? name : `${name}<br><b>${Math.round((100 * rejected) / count)}%</b>`;
  const near = (points, { x, y }, width, height) =>
    points.filter((each) => Math.abs(each.x - x) < width * pixel && Math.abs(each.y - y) < height * pixel).length;
  const cost = (spot) => 3 * near(placed, spot, 26, 19) + near(marks, spot, 17, 14);
  for (const { x, y } of satellites) {
    const spots = sides.map(([right, up]) => ({ x: x + right * pixel, y: y + up * pixel }));
    placed.push(spots.reduce((best, spot) => (cost(spot) < cost(best) ? spot : best)));
  }
  return {
    name: "names", mode: "text", x: placed.map(({ x }) => x), y: placed.map(({ y }) => y), hoverinfo: "skip",
    text: satellites.map(label), textfont: { size: 10, color: theme("--ink") },
  };
}

// A lane for each satellite in the time span: a band coloured by the residual, underlined where it was rejected.
function renderResiduals({ signals }, plot) {
  const rows = cellsDuring(signals, state.span), { first, step } = signals;
  const lanes = new Map([...new Set(rows.map((row) => signals.satellite[row]))].map((number, lane) => [number, lane]));
  const width = plot.clientWidth - MARGIN.l - MARGIN.r, height = LANE * Math.max(lanes.size, 1), scaleHeight = 44;
  const [start, end] = state.span.map((time) => Math.floor((time - first) / step + 0.5));
  const merged = Math.ceil((end - start + 1) / Math.max(width, 1)), columns = Math.floor((end - start) / merged) + 1;
  const table = () => Array.from(lanes, () => new Float64Array(columns));
  const [count, rejected, weight, sum, why] = [table(), table(), table(), table(), table()];
  for (const row of rows) {
    const lane = lanes.get(signals.satellite[row]), column = Math.floor((signals.interval[row] - start) / merged);
    count[lane][column] += signals.count[row];
    rejected[lane][column] += signals.rejected[row];
    why[lane][column] |= signals.why[row];
    if (Number.isNaN(signals.residual[row])) continue;
    weight[lane][column] += signals.count[row];
    sum[lane][column] += signals.count[row] * signals.residual[row];
  }
  const ratios = (above, below) => above.map((lane, at) => Array.from(lane, (value, column) => value / below[at][column]));
  const residuals = ratios(sum, weight), shares = ratios(rejected, count);
  const names = [...lanes.keys()].map((number) => asText(signals.names[number]));
  const reasons = Array.from({ length: 2 ** signals.reasons.length }, (_, bits) =>
    bits ? ` (${signals.reasons.filter((_, bit) => bits & (1 << bit)).join(", ")})` : "");
  const labels = names.map((satellite, lane) => Array.from(why[lane], (bits) => satellite + reasons[bits]));
  // A heatmap's rows touch, so an empty one follows each lane's.
  const spaced = (values) => values.flatMap((lane) => [lane, Array(columns).fill(null)]).slice(0, -1);
  const band = (name, top, bottom, values, toColour) => ({
    name, type: "heatmap", hoverongaps: false, z: spaced(values.map((lane) => lane.map(toColour))), customdata: spaced(values),
    x: Array.from({ length: columns + 1 }, (_, column) => first + (start + column * merged - 0.5) * step),
    text: spaced(labels),
    y: names.flatMap((_, lane) => [lane + top, lane + bottom]),
  });
  const traces = [{
    ...band("residual", -0.375, 0.125, residuals, (metres) => (Number.isNaN(metres) ? null : shade(metres))),
    zmin: shade(RESIDUAL_TICKS[0]), zmax: shade(RESIDUAL_TICKS.at(-1)),
    colorscale: [[0, theme("--far-short")], [0.22, SHORT], [0.5, theme("--neutral")], [0.78, LONG], [1, theme("--far-long")]],
    hovertemplate: "%{text}<br>%{x:,.1f} s: %{customdata:+,.1f} m<extra></extra>",
    colorbar: {
      orientation: "h", x: 0, xanchor: "left", xpad: 0, y: 1, yanchor: "bottom", ypad: 6, thickness: 10, outlinewidth: 0,
      lenmode: "pixels", len: Math.min(width - 10, 380), tickfont: { size: 10 }, tickangle: 0, tickvals: RESIDUAL_TICKS.map(shade),
      ticktext: RESIDUAL_TICKS.map((metres) => (metres > 0 ? `+${metres}` : metres ? `−${-metres}` : "0 m")),
    },
  }];
  if (!state.hidden.has("rejected")) {
    traces.push({
      ...band("rejected", 0.1875, 0.375, shares, (share) => share || null), zmin: 0, zmax: 1, showscale: false,
      colorscale: [[0, theme("--axis")], [1, theme("--ink")]],
      hovertemplate: "%{text}<br>%{x:,.1f} s: %{customdata:.0%} rejected<extra></extra>",
    });
  }
  const layout = {
    ...commonLayout(), dragmode: isTouch ? false : "zoom",
    margin: { ...MARGIN, t: scaleHeight, autoexpand: false }, width: plot.clientWidth, height: height + scaleHeight + MARGIN.b,
    xaxis: toAxis("Time from the start (s)", [...state.span]),
    yaxis: {
      ...toAxis("", [names.length - 0.5, -0.5]), fixedrange: true, showgrid: false,
      tickvals: [...names.keys()], ticktext: names, tickfont: { size: 10 },
    },
  };
  plot.style.height = `${layout.height}px`;
  return [names.length ? traces : [], layout];
}

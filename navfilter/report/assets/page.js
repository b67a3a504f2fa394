// Draws the charts that page.py wrote into the page, and keeps their time axes together.

const MARGIN = { l: 64, r: 10, t: 8, b: 42 };
const SHORTEST_SPAN = 2; // s
const INK = "#222222"; // as charts.py names it; drawn in the colour of the text
const DECADES = Array.from({ length: 10 }, (_, power) => 10 ** (power - 2));
const isTouch = matchMedia("(pointer: coarse)").matches; // there a drag must scroll the page
const duration = Math.max(Number(document.querySelector("main").dataset.duration), SHORTEST_SPAN);
const methodMenu = document.getElementById("method");
const isMarks = ({ style }) => style === "dots" || style === "crosses";
const theme = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();
const state = { views: null, span: [0, duration], planView: null, map: null, hidden: new Set() };

async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const { views, signals, columns } = JSON.parse(await new Response(stream).text());
  const values = columns.map(({ scale, steps }) => {
    let sum = 0;
    return Float64Array.from(steps, (step) => (step === null ? NaN : (sum += step) / scale));
  });
  for (const series of Object.values(views).flatMap(Object.values).flatMap((chart) => chart.series)) {
    for (const name of ["x", "y", "time"]) series[name] = values[series[name]];
  }
  for (const [method, { cells, ...rest }] of Object.entries(signals)) {
    for (const name in cells) cells[name] = values[cells[name]];
    Object.assign(views[method], signalCharts({ ...rest, ...cells }));
  }
  return views;
}

// The rows in the time span; a line also keeps the row beyond each end, so that it reaches the edge.
function during(series, chart) {
  if (chart.kind === "cdf" || series.style === "spans") return series;
  const times = series.time ?? series.x, beyond = isMarks(series) ? 0 : 1;
  const first = Math.max(times.findLastIndex((time) => time < state.span[0]) + 1 - beyond, 0);
  const end = times.findLastIndex((time) => time <= state.span[1] + 0.01) + 1 + beyond;
  const cut = (values) => values?.subarray(first, end);
  return { ...series, x: cut(series.x), y: cut(series.y), time: cut(series.time) };
}

function extent(allSeries, name) {
  let low = Infinity, high = -Infinity;
  for (const series of allSeries) {
    for (const value of series[name]) {
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  return low <= high ? [low, high] : [1, 2];
}

function padded([low, high], least, share = 0.06) {
  const pad = Math.max((high - low) * share, least);
  return [low - pad, high + pad];
}

// Left, right, bottom and top.
function limits(chart, shown, width, height) {
  const measured = shown.filter((series) => series.style !== "spans");
  const logRange = (name) => {
    const [low, high] = extent(measured, name).map(Math.log10), floor = Math.log10(chart.floor);
    return padded([high > floor + 1 ? Math.max(low, floor) : low, high], 0.1, 0.03);
  };
  if (chart.kind === "cdf") return [...logRange("x"), 0, 102];
  if (chart.kind === "plan") {
    const fitted = () => ["x", "y"].flatMap((name) => padded(extent(shown.filter((each) => !each.faint), name), 10));
    const [left, right, bottom, top] = state.planView ?? (state.span[1] - state.span[0] < duration ? fitted() : chart.view);
    const half = Math.max((right - left) / width, (top - bottom) / height) / 2;
    const x = (left + right) / 2, y = (bottom + top) / 2;
    return [x - half * width, x + half * width, y - half * height, y + half * height];
  }
  if (chart.log) return [...state.span, ...logRange("y")];
  const range = padded(extent(measured, "y"), 10 ** -chart.decimals);
  return [...state.span, chart.decimals ? range[0] : 0, range[1]];
}

function toTrace(series, chart, frame) {
  const { name, style } = series, colour = series.colour === INK ? theme("--ink") : series.colour;
  const fill = (alpha) => ({ mode: "lines", fill: "tozeroy", fillcolor: colour + alpha });
  if (style === "spans") {
    return { name, ...outlineOfSpans(series, frame), ...fill("26"), line: { width: 0 }, yaxis: "y2", hoverinfo: "skip" };
  }
  const rows = isMarks(series) ? rowsOfMarks(series, frame, chart.log ? Math.log10 : (value) => value)
    : chart.kind === "plan" ? rowsOfPath(series, frame)
    : chart.kind === "time" ? rowsOverTime(series, frame)
    : [...series.x.keys()];
  const pick = (values) => values && rows.map((row) => values[row]);
  const hover = {
    plan: "%{customdata:,.1f} s: %{x:,.1f} m east, %{y:,.1f} m north",
    time: `%{x:,.1f} s: %{y:,.${chart.decimals}f}`,
    cdf: "%{y:.0f}% within %{x:,.1f} m",
  };
  const isThin = series.faint || style === "dashed";
  return {
    name,
    x: pick(series.x),
    y: pick(series.y),
    customdata: pick(series.time),
    hovertemplate: `${name}<br>${hover[chart.kind]}<extra></extra>`,
    opacity: series.faint ? 0.75 : 1,
    mode: isMarks(series) ? "markers" : "lines",
    marker: style === "crosses"
      ? { symbol: "x-thin", size: MARK_SIZE, color: colour, line: { color: colour, width: 1.3 } }
      : { size: 4, color: colour },
    line: {
      color: colour,
      width: style === "filled" ? 0 : isThin ? 1.1 : rows.length > 2 * frame.width ? 1.4 : 2,
      dash: style === "dashed" && rows.length < 20000 ? "4px,3px" : "solid", // long dashed paths paint slowly
      shape: style === "steps" || style === "filled" ? "hv" : "linear",
    },
    ...(style === "filled" && { ...fill("99"), y: pick(series.y).map((value) => value || 0) }),
  };
}

function toAxis(text, range) {
  return {
    title: { text, standoff: 6 }, range, zeroline: false, gridcolor: theme("--grid"), showline: true,
    linecolor: theme("--axis"), ticks: "", exponentformat: "none", separatethousands: true,
  };
}

function commonLayout() {
  return {
    showlegend: false, hovermode: "closest", paper_bgcolor: theme("--paper"), plot_bgcolor: theme("--paper"),
    modebar: { bgcolor: theme("--paper"), color: theme("--soft"), activecolor: theme("--accent") },
    font: { family: "system-ui, sans-serif", size: 12, color: theme("--soft") },
  };
}

function toLayout(chart, { left, right, bottom, top, width, height }, dragmode) {
  const xaxis = toAxis(chart.x_label, [left, right]), yaxis = toAxis(chart.y_label, [bottom, top]);
  if (chart.kind === "plan") yaxis.scaleanchor = "x";
  else yaxis.fixedrange = true;
  xaxis.fixedrange = chart.kind === "cdf";
  if (chart.log) {
    const target = chart.kind === "cdf" ? xaxis : yaxis;
    target.type = "log";
    const decades = target.range[1] - target.range[0], within = decades > 4 ? [1] : decades > 2 ? [1, 3] : [1, 2, 5];
    if (decades > 0.8) target.tickvals = DECADES.flatMap((decade) => within.map((digit) => digit * decade));
    target.tickformat = ",.3~r";
  }
  if (chart.decimals === 0 && top < 8) yaxis.dtick = 1;
  return {
    ...commonLayout(), xaxis, yaxis, margin: MARGIN,
    width: width + MARGIN.l + MARGIN.r, height: height + MARGIN.t + MARGIN.b,
    yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
    dragmode: dragmode ?? (isTouch ? false : chart.kind === "plan" ? "pan" : "zoom"),
  };
}

function renderSeries(chart, plot) {
  const shown = chart.series.filter((series) => !state.hidden.has(series.name)).map((each) => during(each, chart));
  const width = plot.clientWidth - MARGIN.l - MARGIN.r, height = plot.clientHeight - MARGIN.t - MARGIN.b;
  const [left, right, bottom, top] = limits(chart, shown, width, height);
  const frame = { left, right, bottom, top, width, height };
  return [shown.map((series) => toTrace(series, chart, frame)), toLayout(chart, frame, plot.layout?.dragmode)];
}

function draw(figure) {
  const chart = state.views[methodMenu.value][figure.id], plot = figure.querySelector(".plot"), isNew = !plot.layout;
  figure.hidden = !chart;
  if (!chart) return;
  Plotly.react(plot, ...(chart.render ?? renderSeries)(chart, plot), {
    displaylogo: false,
    displayModeBar: chart.kind === "plan",
    modeBarButtons: [["pan2d", "zoom2d", "zoomIn2d", "zoomOut2d", "toImage"]],
    doubleClick: false,
    showTips: false,
  });
  if (isNew) listen(figure, plot, chart.kind);
  if (figure.querySelector(".map")) (state.map ??= new BaseMap(figure, plot)).follow();
}

function listen(figure, plot, kind) {
  plot.on("plotly_doubleclick", () => showSpan(0, duration));
  plot.on("plotly_relayout", (change) => {
    if (!Object.keys(change).some((key) => key.includes("range"))) return;
    const { xaxis, yaxis } = plot.layout;
    if (kind === "time") showSpan(...xaxis.range);
    else if (kind === "plan") showPlan([...xaxis.range, ...yaxis.range]);
  });
  if (kind !== "plan") return;
  // Plotly's own wheel zoom would trap a reader who is scrolling down the page.
  plot.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    const box = plot.getBoundingClientRect(), factor = Math.exp(Math.max(-0.4, Math.min(0.4, event.deltaY / 100)));
    const around = ([low, high], share) => [low, high].map((end) => end + (low + share * (high - low) - end) * (1 - factor));
    showPlan([
      ...around(plot.layout.xaxis.range, (event.clientX - box.left - MARGIN.l) / (box.width - MARGIN.l - MARGIN.r)),
      ...around(plot.layout.yaxis.range, (box.bottom - MARGIN.b - event.clientY) / (box.height - MARGIN.t - MARGIN.b)),
    ]);
  }, { passive: false });
}

// Charts are drawn one a frame, those on the screen first, so that the page never stalls.
const stale = new Set();
function redraw(figures = document.querySelectorAll("figure")) {
  const isIdle = !stale.size;
  figures.forEach((figure) => stale.add(figure));
  document.body.ariaBusy = "true";
  if (isIdle) requestAnimationFrame(drawNext);
}

function drawNext() {
  const isOnScreen = (box) => box.bottom > 0 && box.top < innerHeight;
  const figure = [...stale].find((each) => isOnScreen(each.getBoundingClientRect())) ?? [...stale][0];
  stale.delete(figure);
  draw(figure);
  if (stale.size) requestAnimationFrame(drawNext);
  else document.body.ariaBusy = "false";
}

function showPlan(view) {
  state.planView = view;
  redraw([document.getElementById("plan")]);
}

function showSpan(from, to) {
  const length = Math.min(Math.max(to - from, SHORTEST_SPAN), duration);
  from = Math.max(0, Math.min(from, duration - length));
  state.span = [from, from + length];
  state.planView = null;
  const text = state.span.map((time) => Math.round(time).toLocaleString("en")).join(" to ");
  document.getElementById("span").textContent = length < duration ? `${text} s` : "";
  redraw();
}

function legendEntry({ name, style, colour }) {
  const button = document.createElement("button"), swatch = document.createElement("i");
  swatch.className = `swatch ${style}`;
  if (colour !== INK) swatch.style.color = colour;
  button.append(swatch, name);
  button.ariaPressed = String(!state.hidden.has(name));
  button.onclick = () => {
    if (!state.hidden.delete(name)) state.hidden.add(name);
    for (const twin of document.querySelectorAll(".legend button")) {
      twin.ariaPressed = String(!state.hidden.has(twin.textContent));
    }
    redraw();
  };
  return button;
}

function showMethod() {
  for (const part of document.querySelectorAll("[data-method]")) part.hidden = part.dataset.method !== methodMenu.value;
  for (const figure of document.querySelectorAll("figure")) {
    const chart = state.views[methodMenu.value][figure.id];
    figure.hidden = !chart;
    if (!chart) continue;
    figure.querySelector("h3").textContent = chart.title;
    figure.querySelector(".legend").replaceChildren(...chart.series.map(legendEntry));
  }
  redraw();
}

unpack(document.getElementById("charts").textContent).then((views) => {
  state.views = addStanfordCharts(views);
  document.getElementById("no-charts").remove();
  methodMenu.onchange = showMethod;
  document.getElementById("whole").onclick = () => showSpan(0, duration);
  for (const button of document.querySelectorAll("[data-zoom], [data-shift]")) {
    button.onclick = () => {
      const [from, to] = state.span, { zoom = 1, shift = 0 } = button.dataset;
      const middle = (from + to) / 2 + shift * (to - from), half = (zoom * (to - from)) / 2;
      showSpan(middle - half, middle + half);
    };
  }
  for (const button of document.querySelectorAll("[data-from]")) {
    button.onclick = () => {
      showSpan(...padded([Number(button.dataset.from), Number(button.dataset.to)], 10, 0.5));
      document.getElementById("plan").scrollIntoView({ behavior: "smooth" });
    };
  }
  addEventListener("resize", () => redraw());
  // At once, because printing turns the page light and waits for no frame.
  matchMedia("screen and (prefers-color-scheme: dark)").onchange = () => document.querySelectorAll("figure").forEach(draw);
  showMethod();
});

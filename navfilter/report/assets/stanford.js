// The Stanford diagrams, from the histograms that stanford.py made.

function addStanfordCharts(views) {
  for (const [method, diagrams] of Object.entries(JSON.parse(document.getElementById("stanford").textContent))) {
    for (const [axis, diagram] of Object.entries(diagrams)) {
      views[method][`stanford_${axis}`] = {
        title: `Stanford diagram: ${axis} error against the protection level`, kind: "stanford", series: [],
        axis, diagram, render: renderStanford,
      };
    }
  }
  return views;
}

function renderStanford({ axis, diagram: { edges, bounded, exceeded, rows, unavailable } }, plot) {
  const total = (cells) => cells.reduce((sum, cell) => sum + cell[2], 0);
  const percent = { style: "percent", maximumFractionDigits: Math.max(String(rows).length - 2, 0) }; // so that one row shows
  const counted = (count) => `${count.toLocaleString("en")} (${(count / rows).toLocaleString("en", percent)})`;
  const middles = edges.slice(1).map((edge, bin) => Math.sqrt(edge * edges[bin]));
  const counts = middles.map(() => middles.map(() => null));
  for (const [error, level, count] of bounded) counts[level][error] = count;
  const most = Math.max(10, ...bounded.map((cell) => cell[2])), ticks = [1, 10, 100, 1e3, 1e4, 1e5].filter((tick) => tick <= most);
  const hovertemplate = "error %{x:,.3~r} m, level %{y:,.3~r} m<br>rows: %{customdata:,}<extra></extra>";
  const traces = [{
    name: "bounded", type: "heatmap", x: edges, y: edges, customdata: counts, hoverongaps: false, hovertemplate,
    z: counts.map((row) => row.map((count) => count && Math.log10(count))), zmin: 0, zmax: Math.log10(most),
    colorscale: [[0, theme("--axis")], [0.5, SHORT], [1, theme("--far-short")]],
    colorbar: {
      title: { text: "Rows" }, thickness: 10, outlinewidth: 0, len: 0.6, xpad: 4,
      tickvals: ticks.map(Math.log10), ticktext: ticks.map((tick) => tick.toLocaleString("en")),
    },
  }, { // crosses, since even one such row must be seen
    name: "exceeded", mode: "markers", hovertemplate, customdata: exceeded.map((cell) => cell[2]),
    x: exceeded.map(([error]) => middles[error]), y: exceeded.map(([, level]) => middles[level]),
    marker: { symbol: "x-thin", size: 6, color: LONG, line: { color: LONG, width: 1.5 } },
  }];
  const range = [edges[0], edges.at(-1)].map(Math.log10), within = range[1] - range[0] > 3 ? [1] : [1, 3];
  const logAxis = (name) => ({
    ...toAxis(`${axis[0].toUpperCase()}${axis.slice(1)} ${name} (m)`, [...range]), type: "log", fixedrange: true,
    tickvals: DECADES.flatMap((decade) => within.map((digit) => digit * decade)), tickformat: ",.3~r",
  });
  const onPaper = { xref: "paper", yref: "paper" }, margin = { ...MARGIN, t: 42, r: 64, autoexpand: false };
  const caption = (text, x, y, xanchor, yanchor, colour) => ({ ...onPaper, text, x, y, xanchor, yanchor, showarrow: false, font: { color: colour } });
  const layout = {
    ...commonLayout(), xaxis: logAxis("error"), yaxis: logAxis("protection level"), margin, dragmode: false,
    width: plot.clientWidth, height: plot.clientWidth - margin.l - margin.r + margin.t + margin.b,
    shapes: [
      { ...onPaper, type: "path", path: "M0,0L1,0L1,1Z", fillcolor: `${LONG}1f`, line: { width: 0 }, layer: "below" },
      { ...onPaper, type: "line", x0: 0, y0: 0, x1: 1, y1: 1, line: { color: theme("--ink"), width: 1 } },
    ],
    annotations: [
      { ...caption(`Unavailable: ${counted(unavailable)}<br>Bounded: ${counted(total(bounded))}`, 0, 1, "left", "bottom", theme("--ink")), align: "left" },
      caption(`Exceeded: ${counted(total(exceeded))}`, 1, 0, "right", "bottom", theme("--far-long")),
    ],
  };
  plot.style.height = `${layout.height}px`;
  return [traces, layout];
}

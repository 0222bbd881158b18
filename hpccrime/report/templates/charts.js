const byId = (id) => document.getElementById(id);
function made(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}
const FONT = { family: "system-ui, sans-serif", size: 12, color: "#1c1e21" };
// Okabe and Ito's colour-blind-safe palette. Curves also differ in dashes and symbols, for grey print.
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];
const DASHES = ["solid", "dash", "dot", "dashdot", "longdash"];
const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "x", "cross"];

// Escapes a label, because Plotly would interpret HTML tags in it.
const asText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

// Returns an element's size, at least 100 pixels: in a hidden iframe it is 0, where Plotly cannot draw.
const sizeOf = (element) => [element.clientWidth, element.clientHeight].map((side) => Math.max(100, side));

async function plot(element, traces, layout, config) {
  const [width, height] = sizeOf(element);
  await Plotly.react(element, traces, { width, height, font: FONT, ...layout }, { displayModeBar: false, showTips: false, ...config });
  element.style.setProperty("--drawn", width / height);
  for (const svg of element.querySelectorAll(".main-svg")) svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
}

function curveTrace({ name, x, y, style }, k, chart) {
  const colour = style === "guide" ? "#777" : COLOURS[k % COLOURS.length];
  if (style === "mark") [x, y] = [x.flatMap((at) => [at, at, null]), x.flatMap(() => [...chart.y_range, null])];
  return {
    x: chart.x_type === "category" ? x.map(asText) : x,
    y,
    name: asText(name),
    showlegend: Boolean(name),
    mode: { points: "markers", both: "lines+markers" }[style] ?? "lines",
    line: { color: colour, dash: DASHES[k % DASHES.length], width: ["guide", "mark"].includes(style) ? 1 : 2 },
    marker: { color: colour, symbol: SYMBOLS[k % SYMBOLS.length] },
  };
}

function drawChart(element, chart) {
  const axis = (title) => ({ title: { text: asText(title), standoff: 6 }, automargin: true, fixedrange: true, zeroline: false, exponentformat: "power" });
  return plot(element, chart.curves.map((curve, k) => curveTrace(curve, k, chart)), {
    xaxis: { ...axis(chart.x_title), type: chart.x_type },
    yaxis: { ...axis(chart.y_title), range: chart.y_range && [...chart.y_range], rangemode: "tozero" },
    margin: { l: 50, r: 12, t: 28, b: 40 },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom" },
    showlegend: chart.curves.length <= 12,
    hovermode: chart.curves.length <= 12 ? "x unified" : "closest",
    hoverlabel: { namelength: -1 },
  });
}

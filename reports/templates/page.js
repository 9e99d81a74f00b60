"use strict";
// The page is whole without this script. It adds the charts, and marks the reader's place.

const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const isPressed = button => button.getAttribute("aria-pressed") === "true";

// Plotly, and the data of its charts

let library;

/** Unpack and run Plotly when the first chart comes into view. */
function loadLibrary() {
  library ??= (async () => {
    const packed = atob(document.getElementById("plotly").textContent);
    const bytes = new Blob([Uint8Array.from(packed, letter => letter.charCodeAt(0))]);
    const text = new Response(bytes.stream().pipeThrough(new DecompressionStream("gzip")));
    const script = document.createElement("script");
    script.textContent = await text.text();
    document.head.append(script);
  })();
  return library;
}

/** Plotly reads tags, entities and %{fields} in every text that it shows. */
const plain = text => text.replace(/[&<>%]/g, letter => `&#${letter.charCodeAt(0)};`);

/** A curve is two traces: its line, which answers the pointer, and its few markers. */
function traces(curve, panel, hiddenNames) {
  const common = { name: plain(curve.name), visible: !hiddenNames.has(curve.name) };
  const heading = curve.name ? "<b>%{meta[0]}</b><br>" : "";
  const line = {
    ...common,
    mode: "lines",
    x: curve.x,
    y: curve.y,
    line: { color: curve.colour, width: curve.dash ? 1.6 : 0, dash: curve.dash, shape: curve.shape },
    meta: [curve.name, panel.x.label || "x", panel.y.label || "y"].map(plain),
    hovertemplate: `${heading}%{meta[1]}: %{x:.6~g}<br>%{meta[2]}: %{y:.10~g}<extra></extra>`,
    hoverlabel: { bordercolor: curve.colour },
  };
  const markers = {
    ...common,
    mode: "markers",
    x: curve.marks.map(position => curve.x[position]),
    y: curve.marks.map(position => curve.y[position]),
    marker: {
      color: curve.colour,
      symbol: curve.symbol,
      size: 1.3 * curve.size,
      line: { color: curve.colour, width: 1 },
    },
    hoverinfo: "skip",
  };
  return [line, markers];
}

/** The ends of an axis as Plotly has them: on a logarithmic one, their exponents. */
const ends = ({ scale, limits }) => (scale === "log" ? limits.map(Math.log10) : [...limits]);

/** Left alone, Plotly crowds a logarithmic axis with labels between the powers of ten. */
function ticks(scale, [start, end]) {
  const decades = Math.abs(end - start);
  if (scale !== "log") return {};
  if (decades >= 2) return { tickmode: "linear", dtick: Math.ceil(decades / 7), tickformat: "" };
  if (decades >= 1) return { tickmode: "linear", dtick: "D2", tickformat: "~g" };
  return { tickmode: "auto", nticks: 4, tickformat: ".10~g" };
}

/** After a zoom, choose the ticks afresh, and keep any right axis in step with the left. */
function settleAxes(plot, panel) {
  const changes = {};
  for (const name of ["x", "y"]) {
    const chosen = ticks(panel[name].scale, plot.layout[`${name}axis`].range);
    for (const [key, value] of Object.entries(chosen)) changes[`${name}axis.${key}`] = value;
  }
  if (panel.right) {
    const [[low, high], [rightLow, rightHigh]] = [ends(panel.y), ends(panel.right)];
    const onTheRight = y => rightLow + ((y - low) / (high - low)) * (rightHigh - rightLow);
    changes["yaxis2.range"] = plot.layout.yaxis.range.map(onTheRight);
  }
  Plotly.update(plot, {}, changes);
}

function axis(given) {
  return {
    type: given.scale,
    range: ends(given),
    ...ticks(given.scale, ends(given)),
    title: { text: plain(given.label), standoff: 6 },
    exponentformat: "power",
    minorloglabels: "complete",
    automargin: true,
    showline: true,
    zeroline: false,
    ticks: "outside",
    ticklen: 3,
    linecolor: "#8a929c",
    gridcolor: "#eceef1",
  };
}

async function draw(plot) {
  await loadLibrary();
  const panel = JSON.parse(plot.nextElementSibling.textContent);
  const hiddenNames = hiddenIn(plot.closest(".exhibit"));
  const data = panel.curves.flatMap(curve => traces(curve, panel, hiddenNames));
  const layout = {
    xaxis: axis(panel.x),
    yaxis: axis(panel.y),
    showlegend: false,
    margin: { l: 58, r: 12, t: 26, b: 42 },
    font: { family: getComputedStyle(plot).fontFamily, size: 11, color: "#1b2129" },
    hovermode: "closest",
    hoverlabel: { bgcolor: "#fff", font: { color: "#1b2129" } },
    modebar: { bgcolor: "#fff", color: "#8a929c", activecolor: "#005a8f" },
    // A finger scrolls the page, until the reader picks a tool.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
  };
  if (panel.right) {
    layout.yaxis2 = { ...axis(panel.right), overlaying: "y", side: "right", showgrid: false, tickmode: "auto" };
    data.push({ yaxis: "y2", x: [null], y: [null] }); // Plotly shows no axis without a trace
  }
  await Plotly.newPlot(plot, data, layout, {
    displaylogo: false,
    showTips: false,
    doubleClick: "reset",
    modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d", "resetScale2d"]],
  });
  plot.on("plotly_relayout", () => settleAxes(plot, panel));
  plot.classList.add("drawn");
  showCurves(plot); // the legend may have been used meanwhile
  resized.observe(plot);
}

const resized = new ResizeObserver(entries => {
  for (const { target, contentRect } of entries) if (contentRect.width) Plotly.Plots.resize(target);
});

const approaching = new IntersectionObserver(entries => {
  for (const { target } of entries.filter(entry => entry.isIntersecting)) {
    approaching.unobserve(target);
    draw(target).catch(error => {
      target.closest(".exhibit").classList.add("as-picture");
      throw error;
    });
  }
}, { rootMargin: "300px" });

// The controls of an exhibit: one figure, or the same against time, iterations and products

function hiddenIn(exhibit) {
  const released = all(".legend button", exhibit).filter(button => !isPressed(button));
  return new Set(released.map(button => JSON.parse(button.dataset.name)));
}

function showCurves(plot) {
  const hiddenNames = new Set([...hiddenIn(plot.closest(".exhibit"))].map(plain));
  const visible = plot.data.map(trace => !hiddenNames.has(trace.name));
  if (plot.data.some((trace, n) => (trace.visible ?? true) !== visible[n])) Plotly.restyle(plot, { visible });
}

function toggleCurve(clicked) {
  const exhibit = clicked.closest(".exhibit");
  const isShown = !isPressed(clicked);
  for (const button of all(".legend button", exhibit)) {
    if (button.dataset.name === clicked.dataset.name) button.setAttribute("aria-pressed", isShown);
  }
  all(".plot.drawn", exhibit).forEach(showCurves);
}

function showView(view) {
  const exhibit = view.closest(".exhibit");
  for (const figure of all(".view", exhibit)) figure.classList.toggle("chosen", figure === view);
  for (const button of all("[data-view]", exhibit)) {
    button.setAttribute("aria-pressed", button.dataset.view === view.id);
  }
}

function togglePicture(button) {
  button.setAttribute("aria-pressed", button.closest(".exhibit").classList.toggle("as-picture"));
}

// Links

/** Uncover what a link leads to, which a switch or the filter of claims may hide. */
function reveal(hash, verdict = "all") {
  const target = document.getElementById(hash.slice(1));
  if (target?.matches(".view")) showView(target);
  if (target?.closest("#claims")) document.getElementById(`only-${verdict}`).checked = true;
  return target;
}

function markPlace() {
  const links = all("nav a[href^='#']");
  const hasBegun = link => document.getElementById(link.hash.slice(1)).getBoundingClientRect().top < 120;
  const isAtTheEnd = scrollY > 0 && scrollY + innerHeight > document.documentElement.scrollHeight - 2;
  const current = isAtTheEnd ? links.at(-1) : (links.findLast(hasBegun) ?? links[0]);
  if (current.hasAttribute("aria-current")) return;
  for (const link of links) link.removeAttribute("aria-current");
  current.setAttribute("aria-current", "location");
  const nav = current.closest("nav");
  nav.scrollTo(current.offsetLeft - nav.clientWidth / 3, current.offsetTop - nav.clientHeight / 2);
}

if ("DecompressionStream" in window) document.documentElement.classList.add("scripted");

addEventListener("DOMContentLoaded", () => {
  for (const plot of all(".plot")) approaching.observe(plot);
  reveal(location.hash)?.scrollIntoView();
  markPlace();
  addEventListener("scroll", markPlace, { passive: true });
});

addEventListener("click", ({ target }) => {
  const control = target.closest("a[href^='#'], button");
  if (control?.matches("a")) reveal(control.hash, control.dataset.verdict);
  else if (control?.matches("[data-view]")) showView(document.getElementById(control.dataset.view));
  else if (control?.matches("[data-name]")) toggleCurve(control);
  else if (control?.matches(".to-picture")) togglePicture(control);
});
